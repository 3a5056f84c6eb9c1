// NestJS runs its guards after all middleware, so a hit skips them. The header that this guard reads is an
// input, so the page that it let through is served only to requests with the same key. A key that is revoked
// must invalidate the "api-keys" tag, since the guard is not asked again.
require('reflect-metadata');
const { Controller, Get, Module, UseGuards } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const { addTags, createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');

const apiKeys = new Set(['demo-key']);

class ApiKeyGuard {
  canActivate(context) {
    addTags('api-keys');
    return apiKeys.has(context.switchToHttp().getRequest().headers['x-api-key']);
  }
}

class ReportsController {
  home() {
    return 'Welcome';
  }

  report() {
    return { revenue: 100 };
  }
}

class AppModule {}

// In TypeScript these are the decorators @Get(), @UseGuards(), @Controller() and @Module().
function decorate(name, ...decorators) {
  const { prototype } = ReportsController;
  Reflect.decorate(decorators, prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
}
decorate('home', Get());
decorate('report', Get('report'), UseGuards(ApiKeyGuard));
Controller()(ReportsController);
Module({ controllers: [ReportsController] })(AppModule);

async function main() {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  app.use(pageCache({ cache: createCache(), shared: 'auto' }));
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
  console.log(await app.getUrl());
}

main();
