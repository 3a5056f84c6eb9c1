const SLAB_SIZE = 256 * 1024;

let slab = Buffer.alloc(0);
let used = 0;

/** Like `Buffer.allocUnsafe`, with a pool large enough for pages: a separate allocation for each is slow. */
export function sliceOfSlab(size: number): Buffer {
  if (size > SLAB_SIZE / 4) return Buffer.allocUnsafe(size);
  if (used + size > slab.length) [slab, used] = [Buffer.allocUnsafeSlow(SLAB_SIZE), 0];
  return slab.subarray(used, (used += size));
}
