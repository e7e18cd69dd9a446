import * as fc from 'fast-check';

export const limits = fc.integer({ min: 512, max: 3000 });
export const anyText = fc.oneof(
  fc.string({ unit: 'binary', size: 'large' }),
  fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) }),
);
export const anything = fc.anything({
  key: anyText,
  values: [
    anyText,
    fc.double(),
    fc.boolean(),
    fc.constantFrom(null, undefined),
    anyText.map((text) => new Error(text)),
  ],
  withBigInt: true,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});
