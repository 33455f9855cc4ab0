//! Bytes for `cmsgpack.unpack` and its kin. What they give must come back from its own packing.
#![no_main]

const SCRIPT: &str = concat!(
    include_str!("../same.lua"),
    "local function depth(value)
      if type(value) ~= 'table' then return 0 end
      local deepest = 0
      for key, element in pairs(value) do deepest = math.max(deepest, depth(key), depth(element)) end
      return deepest + 1
    end
    local data = ARGV[1]
    pcall(cmsgpack.unpack_one, data, data:byte(-1))
    pcall(cmsgpack.unpack_limit, data, data:byte(-2), data:byte(-1))
    local unpacked, value = pcall(cmsgpack.unpack, data)
    -- Packing cuts off what lies deeper.
    if not unpacked or depth(value) > 16 then return end
    assert(same(value, (cmsgpack.unpack(cmsgpack.pack(value)))))"
);

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    fuzz::Server::shared(|server| server.check_script(SCRIPT, &[data]));
});
