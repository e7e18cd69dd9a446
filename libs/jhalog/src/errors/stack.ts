const FRAME = /^ {2,8}at \S/;
const HAS_FRAME = /\n {2,8}at \S/;

export const isFrame = (line: string): boolean => FRAME.test(line);

export const hasFrames = (text: string): boolean => HAS_FRAME.test(text);

/** For text that a caller gives as a stack. Like Nest's logger, it accepts other indentations than V8's. */
export const FRAME_START = /\n\s{1,8}at \S/;

export const looksLikeStack = (text: string): boolean => FRAME_START.test(text);

export const withoutFrames = (text: string): string =>
  text
    .split('\n')
    .filter((line) => !isFrame(line))
    .join('\n');

/** The first stack in `text` as V8 wrote it: without the application's own detail before it or the causes after it. */
export function firstStack(text: string): string {
  const lines = text.split('\n');
  const firstFrame = lines.findIndex(isFrame);
  const heading = lines.findLastIndex(
    (line, index) => index < firstFrame && /^(?:Caused by: )?[\w$]*(?:Error|Exception)\b/.test(line),
  );
  const end = lines.findIndex((line, index) => index > firstFrame && !isFrame(line));
  return lines
    .slice(Math.max(heading, 0), end === -1 ? undefined : end)
    .join('\n')
    .replace(/^Caused by: /, '');
}
