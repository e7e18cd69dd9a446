import { readFileSync } from 'node:fs';

/** The fenced blocks of one language on a page of the manual. */
export const blocksOf = (page: string, language: string) =>
  [...readFileSync(page, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(
    (match) => match[1],
  );
