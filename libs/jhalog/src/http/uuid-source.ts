import { randomFillSync } from 'node:crypto';

const BATCH = 256;
const UUID_BYTES = 16;
/** Where the two digits of each byte go. */
const POSITIONS = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const HEX = Buffer.from('0123456789abcdef');

/** Version 4 UUIDs. `randomUUID` builds each from twenty strings, a tenth of what the module would allocate. */
export class UuidSource {
  private readonly random = Buffer.alloc(BATCH * UUID_BYTES);
  private readonly text = Buffer.alloc(36, '-');
  private ids: string[] = [];

  next(): string {
    if (this.ids.length === 0) this.refill();
    return this.ids.pop()!;
  }

  private refill(): void {
    const { random, text } = this;
    randomFillSync(random);
    this.ids = [];
    for (let start = 0; start < random.length; start += UUID_BYTES) {
      // The version and the variant.
      random[start + 6] = (random[start + 6]! & 0x0f) | 0x40;
      random[start + 8] = (random[start + 8]! & 0x3f) | 0x80;
      for (let index = 0; index < UUID_BYTES; index++) {
        const byte = random[start + index]!;
        text[POSITIONS[index]!] = HEX[byte >> 4]!;
        text[POSITIONS[index]! + 1] = HEX[byte & 15]!;
      }
      this.ids.push(text.toString('latin1'));
    }
  }
}
