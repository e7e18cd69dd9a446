import { randomFillSync } from 'node:crypto';

const BATCH = 128;
const LAYOUT = 'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx';
const HEX = Buffer.from('0123456789abcdef');
const [FREE, VARIANT] = Buffer.from('xy');
const TEMPLATE = Buffer.from(LAYOUT.repeat(BATCH));

/** Version 4 UUIDs. `randomUUID` builds each from twenty strings, a tenth of what the module would allocate. */
export class UuidSource {
  private readonly text = Buffer.alloc(TEMPLATE.length);
  private offset = TEMPLATE.length;

  next(): string {
    if (this.offset === TEMPLATE.length) this.refill();
    return this.text.toString('latin1', this.offset, (this.offset += LAYOUT.length));
  }

  private refill(): void {
    const text = randomFillSync(this.text);
    for (let index = 0; index < text.length; index++) {
      const kind = TEMPLATE[index]!;
      text[index] =
        kind === FREE ? HEX[text[index]! & 15]! : kind === VARIANT ? HEX[8 + (text[index]! & 3)]! : kind;
    }
    this.offset = 0;
  }
}
