//! Text for `cjson.decode`. What it gives must come back from its own encoding.
#![no_main]

const SCRIPT: &str = concat!(
    include_str!("../same.lua"),
    "local decoded, value = pcall(cjson.decode, ARGV[1])
    if not decoded then return end
    local encoded, text = pcall(cjson.encode, value)
    if not encoded then return end
    -- The first encoding rounds numbers to 14 digits, which may even take them to infinity.
    value = cjson.decode(text)
    encoded, text = pcall(cjson.encode, value)
    assert(not encoded or same(value, cjson.decode(text)), text)"
);

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    fuzz::Server::shared(|server| server.check_script(SCRIPT, &[text]));
});
