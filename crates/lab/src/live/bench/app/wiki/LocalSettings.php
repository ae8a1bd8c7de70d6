<?php
// The benchmark's wiki. WIKI_FOLDER has its files, WIKI_DATABASE is the URL of the PostgreSQL that has its pages' text, and
// WIKI_CACHES lists the Redis for its parser cache, its object cache and its logins.

require __DIR__ . '/TimedRedis.php';

$folder = getenv( 'WIKI_FOLDER' );
$wgSitename = 'Wiki';
$wgServer = 'http://127.0.0.1';
$wgScriptPath = '';
$wgSecretKey = 'This wiki is only ever served on loopback.';
$wgCacheDirectory = "$folder/cache";
$wgLocalisationCacheConf['store'] = 'array';
$wgShowExceptionDetails = true;
$wgPingback = false;
$wgEnableEmail = false;
// As on any busy wiki, requests run no background jobs.
$wgJobRunRate = 0;

$wgDBtype = 'sqlite';
$wgDBname = 'wiki';
$wgSQLiteDataDir = $folder;

$database = parse_url( getenv( 'WIKI_DATABASE' ) );
$wgExternalStores = [ 'DB' ];
$wgDefaultExternalStore = [ 'DB://text' ];
$wgExternalServers['text'] = [ [
	'type' => 'postgres',
	'host' => $database['host'],
	'port' => $database['port'],
	'user' => $database['user'],
	'password' => '',
	'dbname' => substr( $database['path'], 1 ),
	'schema' => 'public',
	'load' => 1,
] ];

$caches = getenv( 'WIKI_CACHES' );
if ( $caches ) {
	foreach ( array_combine( [ 'pages', 'objects', 'logins' ], explode( ',', $caches ) ) as $name => $address ) {
		$wgObjectCaches[$name] = [
			'class' => TimedRedis::class,
			'backend' => $name,
			'servers' => [ $address ],
			'persistent' => true,
		];
	}
	[ $wgParserCacheType, $wgMainCacheType, $wgSessionCacheType ] = [ 'pages', 'objects', 'logins' ];
	header_register_callback( [ TimedRedis::class, 'sendHeader' ] );
}
