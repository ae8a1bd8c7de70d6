//! Hyperbolic eviction for stock Redis and Valkey, as a loadable module. docs/hyperbolic.md is its manual.
//!
//! A command filter counts the uses of keys, and keyspace events tell which keys there are. Whenever the server is about
//! to wait for clients, the module evicts until memory is a little under `maxmemory`, so the server never has to.
//!
//! The table holds a hash of each key's name, never the name. Whatever needs names gets them by scanning the keyspace.

mod classes;
mod commands;
mod database;
mod entry;
mod evict;
#[allow(unsafe_code, reason = "this is the border with C")]
mod ffi;
mod freeing;
mod guard;
mod headroom;
mod info;
mod key_specs;
mod keys;
mod limit;
mod module;
mod pool;
mod shard;
mod stopwatch;
mod survey;
mod table;

/// The server's allocator, so that the module's memory counts toward `maxmemory`.
#[cfg(not(test))]
#[global_allocator]
static ALLOCATOR: redis_module::alloc::RedisAlloc = redis_module::alloc::RedisAlloc;

#[cfg(panic = "abort")]
compile_error!("the module must be built with panic = \"unwind\", or a panic would end the server");
