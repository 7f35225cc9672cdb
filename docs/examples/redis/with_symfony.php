<?php
// Symfony's tag-aware cache and its Lock, each from several processes at once.
declare(strict_types=1);

require 'contend.php';
require 'Symfony/Component/Cache/autoload.php';
require 'Symfony/Component/Lock/autoload.php';

use Symfony\Component\Cache\Adapter\{RedisAdapter, RedisTagAwareAdapter};
use Symfony\Component\Lock\LockFactory;
use Symfony\Component\Lock\Store\RedisStore;

// Tags must be safe from eviction, so this is the second map, which has evict 'volatile'.
function redis(): Redis
{
    return RedisAdapter::createConnection(preg_replace('#/0$#', '/1', getenv('REDIS_URL')));
}

function hits(RedisTagAwareAdapter $cache, int $number): int
{
    return successes(fn (int $round): bool => $cache->getItem("page.$number.$round")->isHit());
}

// Each process drops a tag of its own, while all add to one that they share.
check(in_parallel(function (int $number): int {
    $cache = new RedisTagAwareAdapter(redis(), 'shop');
    $save = fn (int $round): bool => $cache->save(
        $cache->getItem("page.$number.$round")->set($round)->tag(['pages', $round % 2 ? "odd.$number" : 'even']));
    check(successes($save), ROUNDS);
    check($cache->invalidateTags(["odd.$number"]), true);
    return hits($cache, $number);
}), PROCESSES * ROUNDS / 2);

$cache = new RedisTagAwareAdapter(redis(), 'shop');
check($cache->deleteItem('page.0.2'), true);
check(hits($cache, 0), ROUNDS / 2 - 1);
check($cache->invalidateTags(['pages']), true);
check(in_parallel(fn (int $number): int => hits(new RedisTagAwareAdapter(redis(), 'shop'), $number)), 0);
check($cache->clear(), true);

// A read and a write, which lose counts unless the lock works.
in_parallel(function (): int {
    $redis = redis();
    $lock = (new LockFactory(new RedisStore($redis)))->createLock('total.lock');
    return successes(function () use ($redis, $lock): bool {
        while (!$lock->acquire()) {
            usleep(1000);
        }
        $redis->set('total', (int) $redis->get('total') + 1);
        $lock->release();
        return true;
    });
});
check((int) redis()->get('total'), PROCESSES * ROUNDS);

$locks = new LockFactory(new RedisStore(redis()));
[$reader, $other, $writer] = [$locks->createLock('report'), $locks->createLock('report'), $locks->createLock('report')];
check([$reader->acquireRead(), $other->acquireRead(), $writer->acquire()], [true, true, false]);
$reader->release();
$other->release();
check([$writer->acquire(), $reader->acquireRead()], [true, false]);
$writer->refresh();
