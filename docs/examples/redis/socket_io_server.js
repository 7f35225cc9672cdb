// One process of a chat, for with_socket_io.test.js.  It tells its parent the port that it listens on.
import {createServer} from 'node:http';
import {createAdapter} from '@socket.io/redis-adapter';
import Redis from 'ioredis';
import {createClient} from 'redis';
import {Server} from 'socket.io';

const url = process.env.REDIS_URL;
const connect = () => process.argv[2] === 'ioredis' ? new Redis(url) : createClient({url}).connect();
const [publisher, subscriber] = [await connect(), await connect()];
const http = createServer();
const io = new Server(http, {adapter: createAdapter(publisher, subscriber)});

io.on('connection', (socket) => {
  socket.join(socket.handshake.query.room);
  socket.on('say', (room, words) => io.to(room).emit('said', words));
  socket.on('count', async (answer) => answer((await io.fetchSockets()).length));
  socket.on('poll', async (answer) => answer(await socket.broadcast.timeout(30000).emitWithAck('vote')));
});

// The reply comes after those to the adapter's subscriptions.
await subscriber.ping();
http.listen(0, '127.0.0.1', () => process.send(http.address().port));
process.on('disconnect', () => process.exit());
