<?php
// A PHP application with a form, a session, a large response and a digest of the request's body.

function digest(string $bytes): string
{
    return strlen($bytes) . ' ' . sha1($bytes);
}

function form(): string
{
    $file = $_FILES['file'];
    return $file['name'] . ' ' . digest(file_get_contents($file['tmp_name']));
}

function session(): string
{
    session_start(['cookie_secure' => isset($_SERVER['HTTPS'])]);
    $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
    session_write_close();
    return 'visit ' . $_SESSION['visits'];
}

// Kept in a file, because making it for each of hundreds of requests would take most of a test's time.
function large(): string
{
    $file = '/tmp/large-' . getmypid();
    if (!file_exists($file)) {
        $lines = array_map(fn ($number) => sprintf("%09d\n", $number), range(0, 199999));
        file_put_contents($file, implode($lines));
    }
    return file_get_contents($file);
}

$body = match ($_SERVER['QUERY_STRING']) {
    'form' => form(),
    'session' => session(),
    'large' => large(),
    'digest' => digest(file_get_contents('php://input')),
    '' => 'ready',
};
header('Content-Length: ' . strlen($body));
echo $body;
