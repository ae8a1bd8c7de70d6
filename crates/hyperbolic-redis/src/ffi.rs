//! The border with C, and all of the crate's `unsafe`.
//!
//! Every block rests on the module API's contract: the server holds its lock while it calls us, and the pointers that
//! it passes are valid until we return. The types here borrow from such a call, so they cannot outlive it.

use std::{
    ffi::{CStr, c_char, c_int, c_void},
    marker::PhantomData,
    panic::{self, AssertUnwindSafe},
    ptr, slice,
    time::Duration,
};

use redis_module::{Context, raw::*};

use crate::{guard, module::Event};

/// Calls a function of the module API.
macro_rules! api {
    ($function:ident($($argument:expr),*)) => {
        unsafe { $function.expect(concat!("the server has no ", stringify!($function)))($($argument),*) }
    };
}

type Ctx = *mut RedisModuleCtx;
type Str = *mut RedisModuleString;

const OK: c_int = REDISMODULE_OK as c_int;
const ERR: c_int = REDISMODULE_ERR as c_int;

fn bytes<'a>(string: Str) -> &'a [u8] {
    let mut length = 0;
    let start = api!(RedisModule_StringPtrLen(string, &mut length));
    unsafe { slice::from_raw_parts(start.cast(), length) }
}

fn arguments<'a>(argv: *mut Str, argc: c_int) -> impl Iterator<Item = &'a [u8]> {
    (0..argc as usize).map(move |index| bytes(unsafe { *argv.add(index) }))
}

#[unsafe(export_name = "RedisModule_OnLoad")]
extern "C" fn on_load(ctx: Ctx, argv: *mut Str, argc: c_int) -> c_int {
    let loaded = unsafe { Export_RedisModule_Init(ctx, c"hyperbolic".as_ptr(), 1, REDISMODULE_APIVER_1 as c_int) }
        == OK
        && guard::load(&Server::new(ctx), arguments(argv, argc));
    if loaded { OK } else { ERR }
}

#[unsafe(export_name = "RedisModule_OnUnload")]
extern "C" fn on_unload(_: Ctx) -> c_int {
    guard::unload();
    OK
}

extern "C" fn on_own_command(ctx: Ctx, argv: *mut Str, argc: c_int) -> c_int {
    guard::command(&Server::new(ctx), arguments(argv, argc));
    OK
}

extern "C" fn on_any_command(filter: *mut RedisModuleCommandFilterCtx) {
    guard::with(|module| module.on_command(&Command(filter)));
}

extern "C" fn on_key_event(ctx: Ctx, _: c_int, event: *const c_char, key: Str) -> c_int {
    let event = unsafe { CStr::from_ptr(event) }.to_bytes();
    guard::with(|module| module.on_key_event(&Server::new(ctx), event, bytes(key)));
    OK
}

extern "C" fn on_server_event(ctx: Ctx, event: RedisModuleEvent, step: u64, data: *mut c_void) {
    let event = match (event.id, step) {
        (REDISMODULE_EVENT_EVENTLOOP, REDISMODULE_SUBEVENT_EVENTLOOP_BEFORE_SLEEP) => Event::BeforeSleep,
        (REDISMODULE_EVENT_CRON_LOOP, _) => Event::Cron,
        (REDISMODULE_EVENT_CONFIG | REDISMODULE_EVENT_REPLICATION_ROLE_CHANGED, _) => Event::Configured,
        (REDISMODULE_EVENT_LOADING, REDISMODULE_SUBEVENT_LOADING_ENDED | REDISMODULE_SUBEVENT_LOADING_FAILED) => {
            Event::Loaded
        }
        (REDISMODULE_EVENT_FLUSHDB, REDISMODULE_SUBEVENT_FLUSHDB_END) => {
            let database = unsafe { (*data.cast::<RedisModuleFlushInfo>()).dbnum };
            Event::Flushed((database >= 0).then_some(database))
        }
        (REDISMODULE_EVENT_SWAPDB, _) => {
            let swap = unsafe { *data.cast::<RedisModuleSwapDbInfo>() };
            Event::Swapped(swap.dbnum_first, swap.dbnum_second)
        }
        _ => return,
    };
    guard::with(|module| module.on_event(&Server::new(ctx), event));
}

extern "C" fn on_timer(ctx: Ctx, _: *mut c_void) {
    guard::with(|module| module.on_event(&Server::new(ctx), Event::Timer));
}

extern "C" fn on_info(info: *mut RedisModuleInfoCtx, _: c_int) {
    // With no name of its own, the section is named after the module.
    if api!(RedisModule_InfoAddSection(info, c"".as_ptr())) == OK {
        guard::info(|name, value| _ = api!(RedisModule_InfoAddFieldCString(info, name.as_ptr(), value.as_ptr())));
    }
}

/// The server, for the length of one call from it.
pub struct Server(Context);

impl Server {
    fn new(ctx: Ctx) -> Self {
        Self(Context::new(ctx))
    }

    /// What the `redis-module` crate makes safe already.
    pub fn context(&self) -> &Context {
        &self.0
    }

    /// Adds a command whose first argument is a key, or that has none.
    pub fn add_command(&self, name: &CStr, flags: &CStr, has_key: bool) -> bool {
        let (key, name, flags) = (c_int::from(has_key), name.as_ptr(), flags.as_ptr());
        api!(RedisModule_CreateCommand(self.0.ctx, name, Some(on_own_command), flags, key, key, key)) == OK
    }

    /// Asks for every callback. False for a server that is older than the event loop's hook.
    pub fn subscribe(&self) -> bool {
        let ctx = self.0.ctx;
        let events = [
            REDISMODULE_EVENT_EVENTLOOP,
            REDISMODULE_EVENT_CONFIG,
            REDISMODULE_EVENT_REPLICATION_ROLE_CHANGED,
            REDISMODULE_EVENT_CRON_LOOP,
            REDISMODULE_EVENT_LOADING,
            REDISMODULE_EVENT_FLUSHDB,
            REDISMODULE_EVENT_SWAPDB,
        ];
        let mut events = events.into_iter().map(|id| RedisModuleEvent { id, dataver: 1 });
        if !events.all(|event| api!(RedisModule_SubscribeToServerEvent(ctx, event, Some(on_server_event))) == OK) {
            return false;
        }
        let key_events = REDISMODULE_NOTIFY_ALL | REDISMODULE_NOTIFY_NEW | REDISMODULE_NOTIFY_KEY_MISS;
        api!(RedisModule_SubscribeToKeyspaceEvents(ctx, key_events, Some(on_key_event)));
        api!(RedisModule_RegisterCommandFilter(ctx, Some(on_any_command), REDISMODULE_CMDFILTER_NOSELF as c_int));
        api!(RedisModule_RegisterInfoFunc(ctx, Some(on_info)));
        api!(RedisModule_SetModuleOptions(ctx, REDISMODULE_OPTION_NO_IMPLICIT_SIGNAL_MODIFIED as c_int));
        true
    }

    /// Asks for one [`Event::Timer`].
    pub fn wake_in(&self, delay: Duration) {
        api!(RedisModule_CreateTimer(self.0.ctx, delay.as_millis() as i64, Some(on_timer), ptr::null_mut()));
    }

    /// The memory that counts toward `maxmemory`, as a share of it.
    pub fn fullness(&self) -> f64 {
        api!(RedisModule_GetUsedMemoryRatio()).into()
    }

    /// Whether writes are paused, as in a failover.
    pub fn is_paused(&self) -> bool {
        api!(RedisModule_AvoidReplicaTraffic()) != 0
    }

    /// The database of the command or event.
    pub fn selected(&self) -> i32 {
        if api!(RedisModule_GetContextFlags(self.0.ctx)) & REDISMODULE_CTX_FLAGS_MULTI as c_int == 0 {
            return api!(RedisModule_GetSelectedDb(self.0.ctx));
        }
        // In a transaction Valkey 9.1 answers with the transaction's database, even if the event is in another, as
        // for MOVE. A handle knows better, and the key need not exist.
        self.handle(b"\0hyperbolic", |key| api!(RedisModule_GetDbIdFromModuleKey(key.key)))
    }

    /// Turns to a database, if there is one with this number.
    pub fn select(&self, database: i32) -> bool {
        api!(RedisModule_SelectDb(self.0.ctx, database)) == OK
    }

    /// Looks a key up without counting a hit or a use. One that has expired is deleted.
    pub fn open<T>(&self, name: &[u8], then: impl FnOnce(Key) -> T) -> Option<T> {
        self.handle(name, |key| (key.kind() != REDISMODULE_KEYTYPE_EMPTY).then(|| then(key)))
    }

    fn handle<T>(&self, name: &[u8], then: impl FnOnce(Key) -> T) -> T {
        let name = api!(RedisModule_CreateString(ptr::null_mut(), name.as_ptr().cast(), name.len()));
        // On Redis 7.0, only a key that is opened for writing stays out of `keyspace_hits`.
        let key =
            api!(RedisModule_OpenKey(self.0.ctx, name, (REDISMODULE_WRITE | REDISMODULE_OPEN_KEY_NOTOUCH) as c_int));
        let outcome = then(Key { key, name, server: PhantomData });
        api!(RedisModule_CloseKey(key));
        api!(RedisModule_FreeString(ptr::null_mut(), name));
        outcome
    }

    /// Evicts an [open](Self::open) key as the server would, unless replicas and the AOF cannot be told.
    pub fn evict(&self, Key { key, name, .. }: Key) -> bool {
        let ctx = self.0.ctx;
        let replicate = |command: &CStr| api!(RedisModule_Replicate(ctx, command.as_ptr(), c"s".as_ptr(), name)) == OK;
        if !(replicate(c"UNLINK") || replicate(c"DEL")) {
            return false;
        }
        api!(RedisModule_UnlinkKey(key));
        api!(RedisModule_SignalModifiedKey(ctx, name));
        api!(RedisModule_NotifyKeyspaceEvent(ctx, REDISMODULE_NOTIFY_EVICTED, c"evicted".as_ptr(), name));
        true
    }

    /// Visits the next few keys of the selected database. False at the end, from where the cursor starts again.
    pub fn scan(&self, cursor: &mut Cursor, mut visit: impl FnMut(&[u8], &Key)) -> bool {
        type Visitor<'a> = &'a mut dyn FnMut(Key);
        extern "C" fn on_key(_: Ctx, name: Str, key: *mut RedisModuleKey, visitor: *mut c_void) {
            if !key.is_null() {
                (unsafe { &mut *visitor.cast::<Visitor>() })(Key { key, name, server: PhantomData });
            }
        }
        if cursor.0.is_null() {
            cursor.0 = api!(RedisModule_ScanCursorCreate());
        }
        // A panic waits here while the server's frames return.
        let mut outcome = Ok(());
        let mut visitor: Visitor = &mut |key| {
            if outcome.is_ok() {
                outcome = panic::catch_unwind(AssertUnwindSafe(|| visit(bytes(key.name), &key)));
            }
        };
        let more = api!(RedisModule_Scan(self.0.ctx, cursor.0, Some(on_key), (&raw mut visitor).cast())) != 0;
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic));
        if !more {
            *cursor = Cursor::default();
        }
        more
    }
}

/// A key that exists.
pub struct Key<'a> {
    key: *mut RedisModuleKey,
    name: Str,
    server: PhantomData<&'a Server>,
}

impl Key<'_> {
    fn kind(&self) -> isize {
        api!(RedisModule_KeyType(self.key)) as isize
    }

    pub fn is_string(&self) -> bool {
        self.kind() == REDISMODULE_KEYTYPE_STRING
    }

    /// The bytes of a string, or the elements of anything else.
    pub fn length(&self) -> u64 {
        api!(RedisModule_ValueLength(self.key)) as u64
    }

    pub fn ttl(&self) -> Option<Duration> {
        api!(RedisModule_GetExpire(self.key)).try_into().ok().map(Duration::from_millis)
    }
}

/// A place in a scan, or null for its start.
#[derive(Default)]
pub struct Cursor(*mut RedisModuleScanCursor);

// It points to two integers on the heap.
unsafe impl Send for Cursor {}

impl Drop for Cursor {
    fn drop(&mut self) {
        if !self.0.is_null() {
            api!(RedisModule_ScanCursorDestroy(self.0));
        }
    }
}

/// A command that the server is about to check and run. Its arguments may make no sense.
pub struct Command(*mut RedisModuleCommandFilterCtx);

impl Command {
    /// How many words it has, its name included.
    pub fn words(&self) -> usize {
        api!(RedisModule_CommandFilterArgsCount(self.0)) as usize
    }

    pub fn word(&self, index: usize) -> Option<&[u8]> {
        let word = api!(RedisModule_CommandFilterArgGet(self.0, index.try_into().ok()?));
        (!word.is_null()).then(|| bytes(word))
    }

    /// Has the server find the keys, which takes longer than knowing where they are.
    pub fn find_keys(&self, mut visit: impl FnMut(usize)) {
        let words = 0..self.words() as c_int;
        let mut argv: Vec<Str> = words.map(|index| api!(RedisModule_CommandFilterArgGet(self.0, index))).collect();
        let mut count = 0;
        let keys =
            api!(RedisModule_GetCommandKeys(ptr::null_mut(), argv.as_mut_ptr(), argv.len() as c_int, &mut count));
        if !keys.is_null() {
            unsafe { slice::from_raw_parts(keys, count as usize) }.iter().for_each(|&index| visit(index as usize));
            api!(RedisModule_Free(keys.cast()));
        }
    }
}
