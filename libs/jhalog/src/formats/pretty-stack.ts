import { sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isFrame } from '../errors/stack.js';
import { phrase, type Row, STYLE } from './terminal.js';

const FRAME_INDENT = 8;
const MAX_LIBRARIES_NAMED = 4;
/** Where a stack has no frame of the application's, these are all that tells where the error came from. */
const FRAMES_SHOWN_WITHOUT_OWN = 3;
const LAST_PACKAGE = /^.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
const BUILT_IN = /(?:^at (?:async )?|\()(?:node:|<anonymous>|native\)|index \d+\))/;

/** The package that a frame is in, `node` for Node's own, or nothing for the application's. */
const libraryOf = (frame: string): string | undefined =>
  LAST_PACKAGE.exec(frame)?.[1] ?? (BUILT_IN.test(frame) ? 'node' : undefined);

/** Terminals open a path that is relative to the working directory as they do an absolute one. */
function withShortPath(frame: string, folder: string): string {
  if (folder.endsWith(sep)) return frame;
  for (const prefix of [`${pathToFileURL(folder).href}/`, folder + sep]) {
    const index = frame.indexOf(prefix);
    if (index > 0 && '( '.includes(frame[index - 1]!))
      return frame.slice(0, index) + frame.slice(index + prefix.length);
  }
  return frame;
}

function foldedRow(libraries: readonly string[]): Row {
  const names = [...new Set(libraries)];
  const named = names.slice(0, MAX_LIBRARIES_NAMED).join(', ');
  const others = names.length > MAX_LIBRARIES_NAMED ? ' and others' : '';
  const text = `... ${libraries.length} ${libraries.length === 1 ? 'frame' : 'frames'} in ${named}${others}`;
  return { indent: FRAME_INDENT, phrases: [phrase(text, STYLE.dim)] };
}

/** The application's frames stand out. Those of libraries are folded, except the one that threw. */
function frameRows(lines: readonly string[], folder: string): Row[] {
  const frames = lines.map((line) => withShortPath(line.trim(), folder));
  const alwaysShown = frames.every(libraryOf) ? FRAMES_SHOWN_WITHOUT_OWN : 1;
  const rows: Row[] = [];
  let folded: string[] = [];
  frames.forEach((frame, index) => {
    const library = libraryOf(frame);
    if (library && index >= alwaysShown) return void folded.push(library);
    if (folded.length > 0) rows.push(foldedRow(folded));
    folded = [];
    rows.push({ indent: FRAME_INDENT, phrases: [phrase(frame, library ? STYLE.dim : STYLE.bold)] });
  });
  return folded.length > 0 ? [...rows, foldedRow(folded)] : rows;
}

/** An error's text, which can hold several messages and stacks. `folder` is the working directory. */
export function stackRows(text: string, style: string, folder: string): Row[] {
  const rows: Row[] = [];
  let frames: string[] = [];
  for (const line of text.split(/\r?\n/)) {
    if (isFrame(line)) {
      frames.push(line);
      continue;
    }
    rows.push(...frameRows(frames, folder), { indent: 4, wrapIndent: 6, phrases: [phrase(line, style)] });
    frames = [];
  }
  return [...rows, ...frameRows(frames, folder)];
}
