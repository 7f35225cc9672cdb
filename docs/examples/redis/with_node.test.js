// ioredis, connect-redis under Express, and @keyv/redis under Keyv's own test suite.
import {execFileSync} from 'node:child_process';
import {once} from 'node:events';
import KeyvRedis, {createKeyv} from '@keyv/redis';
import keyvTestSuite, {keyvIteratorTests} from '@keyv/test-suite';
import {RedisStore} from 'connect-redis';
import express from 'express';
import session from 'express-session';
import Redis from 'ioredis';
import Keyv from 'keyv';
import {createClient} from 'redis';
import * as vitest from 'vitest';

const {expect, test} = vitest;
const url = process.env.REDIS_URL;

test('ioredis', async () => {
  const redis = new Redis(url);

  expect(await redis.set('photo', Buffer.from([0, 255]), 'EX', 600)).toBe('OK');
  expect(await redis.getBuffer('photo')).toEqual(Buffer.from([0, 255]));
  expect(await redis.multi().incr('hits').pexpire('hits', 60000).exec()).toEqual([[null, 1], [null, 1]]);
  expect((await redis.scanStream({match: 'ph*'}).toArray()).flat()).toEqual(['photo']);
  await redis.quit();
});

test('connect-redis', async () => {
  const client = await createClient({url}).connect();
  const store = new RedisStore({client});
  const server = express()
    .use(session({store, secret: 'example', resave: false, saveUninitialized: false}))
    .get('/', (request, response) => response.json(request.session.views = (request.session.views ?? 0) + 1))
    .listen(0, '127.0.0.1');

  await once(server, 'listening');
  const page = `http://127.0.0.1:${server.address().port}/`;
  const first = await fetch(page);
  const cookie = first.headers.get('set-cookie').split(';')[0];

  expect(await first.json()).toBe(1);
  expect(await (await fetch(page, {headers: {cookie}})).json()).toBe(2);
  expect(await store.length()).toBe(1);
  await store.clear();
  expect(await (await fetch(page, {headers: {cookie}})).json()).toBe(1);
  server.close();
  await client.close();
});

test('a commit invalidates a key of Keyv', async () => {
  const cache = createKeyv(url);

  await cache.set('user:42', {name: 'Ada'}, 600000);
  expect(await cache.get('user:42')).toEqual({name: 'Ada'});
  execFileSync('psql', ['-qc', "UPDATE users SET name = 'Grace' WHERE id = 42"]);
  expect(await cache.get('user:42')).toBeUndefined();
  await cache.disconnect();
});

keyvTestSuite(vitest, Keyv, () => new KeyvRedis(url));
keyvIteratorTests(vitest, Keyv, () => new KeyvRedis(url));
