<?php
// The signal. A request waits for a backend from each miss in that backend's cache until it stores the key.

class TimedRedis extends RedisBagOStuff {
	/** @var array<string,float> Seconds by backend. */
	private static array $waits = [];
	/** @var array<string,float> When each key missed. */
	private array $missed = [];
	private string $backend;

	public function __construct( array $params ) {
		parent::__construct( $params );
		$this->backend = $params['backend'];
	}

	/** Sends, for example, `Waits: {"objects":0.012,"pages":0.031}`. */
	public static function sendHeader(): void {
		header( 'Waits: ' . json_encode( (object)self::$waits ) );
	}

	protected function doGet( $key, $flags = 0, &$casToken = null ): mixed {
		$value = parent::doGet( $key, $flags, $casToken );
		$this->noteMisses( $value === false ? [ $key ] : [] );
		return $value;
	}

	protected function doGetMulti( array $keys, $flags = 0 ): array {
		$values = parent::doGetMulti( $keys, $flags );
		$this->noteMisses( array_diff( $keys, array_keys( $values ) ) );
		return $values;
	}

	protected function doSet( $key, $value, $exptime = 0, $flags = 0 ): bool {
		$this->noteWrite( $key );
		return parent::doSet( $key, $value, $exptime, $flags );
	}

	protected function doAdd( $key, $value, $expiry = 0, $flags = 0 ): bool {
		$this->noteWrite( $key );
		return parent::doAdd( $key, $value, $expiry, $flags );
	}

	/** @param string[] $keys */
	private function noteMisses( array $keys ): void {
		$this->missed += array_fill_keys( $keys, microtime( true ) );
	}

	private function noteWrite( string $key ): void {
		if ( isset( $this->missed[$key] ) ) {
			self::$waits[$this->backend] ??= 0.0;
			self::$waits[$this->backend] += microtime( true ) - $this->missed[$key];
			unset( $this->missed[$key] );
		}
	}
}
