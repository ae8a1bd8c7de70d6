#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    tailcache::fuzz::trace_json(input);
});
