<?php
// PHP's sessions with locking: requests that share a session lose none of each other's writes.
declare(strict_types=1);

require 'contend.php';

$url = parse_url(getenv('REDIS_URL'));
ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://$url[host]:$url[port]?auth[]=$url[user]&auth[]=$url[pass]");
ini_set('redis.session.locking_enabled', '1');
ini_set('redis.session.lock_expire', '60');
ini_set('redis.session.lock_retries', '30000');
ini_set('redis.session.lock_wait_time', '1000');

// One request, which returns the session's count of them.
function visit(): int
{
    session_id('shared');
    session_start(['use_cookies' => 0, 'cache_limiter' => '']);
    $views = $_SESSION['views'] = ($_SESSION['views'] ?? 0) + 1;
    session_write_close();
    return $views;
}

in_parallel(fn (): int => successes('visit'));
check(visit(), PROCESSES * ROUNDS + 1);
