export { cloudflare, type CloudflareOptions } from './cdn/adapters/cloudflare.js';
export { fastly, type FastlyOptions } from './cdn/adapters/fastly.js';
export { varnish, type VarnishOptions } from './cdn/adapters/varnish.js';
