const start = performance.now();
await import('@nestjs/common');
await import('@nestjs/core');
const nest = performance.now() - start;
await import('../dist/esm/index.js');
console.log(JSON.stringify({ nest, ours: performance.now() - start - nest }));
