// @neshca/cache-handler, the shared cache of Next.js, called as Next.js calls it.  It needs version 4 of "redis".
import assert from 'node:assert/strict';
import {setTimeout} from 'node:timers/promises';
import {CacheHandler} from '@neshca/cache-handler';
import createRedisHandler from '@neshca/cache-handler/redis-strings';
import {createClient} from 'redis';

const client = await createClient({url: process.env.REDIS_URL}).connect();

CacheHandler.onCreation(() => ({handlers: [createRedisHandler({client, keyPrefix: 'next:'})]}));
const cache = new CacheHandler({serverDistDir: process.cwd(), dev: false});
const fetched = (n) => ({kind: 'FETCH', data: {body: `product ${n}`}, revalidate: 600});
const products = [...Array(2000).keys()];

async function cached(context) {
  const entries = await Promise.all(products.map((n) => cache.get(`product/${n}`, context)));

  entries.forEach((entry, n) => entry && assert.deepEqual(entry.value, fetched(n)));
  return products.filter((n) => entries[n]);
}

await Promise.all(products.map((n) => cache.set(`product/${n}`, fetched(n), {revalidate: 600, tags: [`shelf-${n % 2}`]})));
assert.deepEqual(await cached(), products);
assert.ok(await client.ttl('next:product/1') > 0);

// revalidateTag() scans the hash of all keys' tags.
await cache.revalidateTag('shelf-0');
assert.deepEqual(await cached(), products.filter((n) => n % 2 === 1));
assert.equal(await client.hLen('next:__sharedTags__'), products.length / 2);

// revalidatePath() notes the time, to the millisecond, in another hash.
await setTimeout(5);
await cache.revalidateTag('_N_T_/products');
assert.deepEqual(await cached({softTags: ['_N_T_/products']}), []);

await client.quit();
