// rate-limiter-flexible, rate-limit-redis under Express, and redlock, each over several connections at once.
import {once} from 'node:events';
import express from 'express';
import {rateLimit} from 'express-rate-limit';
import Redis from 'ioredis';
import {RedisStore} from 'rate-limit-redis';
import {RateLimiterRedis} from 'rate-limiter-flexible';
import Redlock from 'redlock';
import {afterAll, expect, test} from 'vitest';

const clients = Array.from({length: 6}, () => new Redis(process.env.REDIS_URL));
const rounds = Array.from({length: 30});

afterAll(() => Promise.all(clients.map((client) => client.quit())));

test('rate-limiter-flexible', async () => {
  const limiters = clients.map((storeClient) => new RateLimiterRedis({storeClient, points: 50, duration: 3600}));
  const results = await Promise.allSettled(limiters.flatMap((limiter) => rounds.map(() => limiter.consume('ada'))));

  expect(results.filter((result) => result.status === 'fulfilled')).toHaveLength(50);
  expect(results.filter((result) => result.reason instanceof Error)).toEqual([]);
  expect((await limiters[0].get('ada')).consumedPoints).toBe(180);
});

test('rate-limit-redis', async () => {
  const servers = clients.map((client) => express()
    .use(rateLimit({limit: 50, windowMs: 3600000, store: new RedisStore({sendCommand: (...words) => client.call(...words)})}))
    .get('/', (request, response) => response.end())
    .listen(0, '127.0.0.1'));

  await Promise.all(servers.map((server) => once(server, 'listening')));
  const responses = await Promise.all(servers.flatMap((server) => rounds.map(() => fetch(`http://127.0.0.1:${server.address().port}/`))));

  expect(responses.filter((response) => response.status === 200)).toHaveLength(50);
  expect(responses.filter((response) => response.status === 429)).toHaveLength(130);
  servers.forEach((server) => server.close());
});

test('redlock', async () => {
  // A read and a write, which lose counts unless the lock works.
  await Promise.all(clients.map(async (client) => {
    const redlock = new Redlock([client], {retryCount: -1, retryDelay: 2, retryJitter: 2});

    for (const _ of rounds) {
      const lock = await redlock.lock('total:lock', 60000);

      await client.set('total', Number(await client.get('total')) + 1);
      await (await lock.extend(60000)).unlock();
    }
  }));
  expect(await clients[0].get('total')).toBe('180');
});
