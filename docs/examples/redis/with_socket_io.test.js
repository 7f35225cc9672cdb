// socket.io's Redis adapter: clients of two server processes hear each other.
import {fork} from 'node:child_process';
import {once} from 'node:events';
import {io} from 'socket.io-client';
import {expect, onTestFinished, test} from 'vitest';

async function startServer(library) {
  const server = fork('socket_io_server.js', [library], {execArgv: []});

  onTestFinished(() => server.disconnect());
  return (await once(server, 'message'))[0];
}

async function join(port, room) {
  const socket = io(`http://127.0.0.1:${port}`, {query: {room}, transports: ['websocket'], forceNew: true});

  onTestFinished(() => socket.close());
  socket.on('vote', (answer) => answer(room));
  await once(socket, 'connect');
  return socket;
}

test.for(['redis', 'ioredis'])('socket.io with %s', async (library) => {
  const [east, west] = [await startServer(library), await startServer(library)];
  const [ada, grace, alan] = [await join(east, 'red'), await join(west, 'green'), await join(west, 'blue')];
  const heard = [once(grace, 'said'), once(alan, 'said')];

  ada.emit('say', 'green', 'hello');
  ada.emit('say', 'blue', Buffer.from([0, 255]));
  expect(await Promise.all(heard)).toEqual([['hello'], [Buffer.from([0, 255])]]);

  // These ask PUBSUB NUMSUB how many servers will answer.
  expect(await ada.emitWithAck('count')).toBe(3);
  expect((await ada.emitWithAck('poll')).sort()).toEqual(['blue', 'green']);
});
