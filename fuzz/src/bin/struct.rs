//! A line with a format for `struct`, then bytes to unpack. The values are packed again, and that
//! must have the size which `struct.size` gives.
#![no_main]

const SCRIPT: &str = "
    local format, data = ARGV[1]:match('([^\\n]*)\\n?(.*)')
    local has_size, size = pcall(struct.size, format)
    pcall(struct.unpack, format, data, tonumber(data) or #data)
    pcall(struct.pack, format, data, tonumber(data), -1, 2^63, 0/0, data, data)
    local values = {pcall(struct.unpack, format, data)}
    if not values[1] or #values > 200 then return end
    local is_packed, packed = pcall(struct.pack, format, unpack(values, 2, #values - 1))
    assert(not (is_packed and has_size) or #packed == size)";

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    fuzz::Server::shared(|server| server.check_script(SCRIPT, &[data]));
});
