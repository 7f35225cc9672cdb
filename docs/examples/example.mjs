// partmap from node-postgres.  It connects as PGHOST, PGUSER and the like say.
import pg from 'pg';

const pool = new pg.Pool();

async function one(text, ...values) {
  const { rows } = await pool.query({ text, values, rowMode: 'array' });
  return rows[0][0];
}

await one('SELECT pm_set($1, $2)', 'greeting', 'hello');
console.log('get:', await one('SELECT pm_get($1)', 'greeting'));
console.log('miss:', await one('SELECT pm_get($1)', 'absent'));

await one('SELECT pm_set($1, $2, $3)', 'code', 4711, '5 min');
const { minutes = 0, seconds = 0 } = await one('SELECT pm_ttl($1)', 'code');
console.log('minutes left:', Math.round(minutes + seconds / 60));

await one('SELECT pm_set($1, $2, map => $3)', 'u42', { items: 3 }, 'carts');
const cart = await one('SELECT pm_get_as($1, NULL::jsonb, $2)', 'u42', 'carts');
console.log('jsonb:', cart.items);

// A Buffer is sent as raw bytes with no type, so it needs the cast.
await one('SELECT pm_set($1, $2::bytea, map => $3)', 'logo', Buffer.from([0, 255, 16]), 'files');
const logo = await one('SELECT pm_get_as($1, NULL::bytea, $2)', 'logo', 'files');
console.log('bytea:', logo.toString('hex'));

await one('SELECT pm_set_many($1, $2)', ['a', 'b'], ['1', '2']);
console.log('batch:', ...(await one('SELECT pm_get_many($1)', ['b', 'absent', 'a'])));

const version = await one('SELECT version FROM pm_item($1)', 'greeting');
for (const value of ['hi', 'hey']) {
  const stored = await one('SELECT pm_cas($1, $2, $3)', 'greeting', value, version);
  console.log('cas:', value, stored ? 'stored' : 'refused');
}

// The query cache needs no call.  The repeats are hits, and the order is seen at once.
const spent = 'SELECT sum(cents) FROM orders WHERE customer = $1';
const answers = new Set();
for (let i = 0; i < 20; i++) answers.add(await one(spent, 7));
console.log('spent:', ...answers);
await one('INSERT INTO orders VALUES ($1, $2) RETURNING true', 7, 5);
console.log('spent after an order:', await one(spent, 7));

await pool.end();
