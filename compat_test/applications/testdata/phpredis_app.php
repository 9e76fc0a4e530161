<?php
function expect($got, $want) {
    if ($got !== $want) {
        throw new Exception('got ' . json_encode($got) . ', want ' . json_encode($want));
    }
}

function signalled($name) {
    return file_exists(getenv('APP_SIGNALS') . "/$name");
}

set_error_handler(fn($level, $message) => throw new ErrorException($message));
$url = parse_url(getenv('REDIS_URL'));
$db = (int) substr($url['path'], 1);
$r = new Redis();
$r->connect($url['host'], $url['port']);
expect($r->select($db), true);

ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://{$url['host']}:{$url['port']}?database=$db");
ini_set('session.use_cookies', '0');
ini_set('session.cache_limiter', '');
ini_set('redis.session.locking_enabled', '1');
ini_set('redis.session.lock_expire', '3600');
session_id('visitor');

for ($n = 1; !signalled('stop'); $n++) {
    expect($r->incr('visits'), $n);
    expect($r->multi()->hIncrBy('user', 'logins', 1)->rPush('log', $n)->exec(), [$n, $n]);
    expect($r->pipeline()->setEx('page', 3600, "v$n")->get('page')->exec(), [true, "v$n"]);
    expect($r->zIncrBy('ranks', 0.5, 'me'), $n * 0.5);
    expect($r->eval("return redis.call('INCRBY', KEYS[1], ARGV[1])", ['scripted', 2], 1), 2 * $n);

    expect(session_start(), true);
    expect($_SESSION['views'] ?? 0, $n - 1);
    $_SESSION['views'] = $n;
    expect(session_write_close(), true);

    file_put_contents(getenv('APP_DIR') . '/rounds', "$n\n", FILE_APPEND);
    while (!signalled('start')) {
        usleep(20000);
    }
}
