//! The modules that are built in: their settings, and the `loadmodule` lines that ask for them.

use super::Config;
use super::syntax::{Fraction, Integer, Memory, YesNo};

settings!(MODULES for modules: ModuleSettings {
    /// The rate of false positives of a Bloom filter that is created without one.
    "bf-error-rate" => bloom_error_rate: f64 = "0.01", Fraction, Live;
    /// The capacity of such a filter.
    "bf-initial-size" => bloom_capacity: u64 = "100", Integer(1, 1 << 30), Live;
    /// By how many times it grows when it is full. With 0 it does not.
    "bf-expansion-factor" => bloom_expansion: u32 = "2", Integer(0, 32768), Live;
    /// The capacity of a cuckoo filter that is created without one.
    "cf-initial-size" => cuckoo_capacity: u64 = "1024", Integer(2, 1 << 30), Live;
    /// The items in each of its buckets.
    "cf-bucket-size" => cuckoo_bucket_size: u16 = "2", Integer(1, 255), Live;
    /// How many items it moves to make room for one, before it grows.
    "cf-max-iterations" => cuckoo_max_iterations: u16 = "20", Integer(1, 65535), Live;
    /// By how many times it grows. With 0 it does not.
    "cf-expansion-factor" => cuckoo_expansion: u16 = "1", Integer(0, 32768), Live;
    /// The number of sub-filters at which a cuckoo filter takes no more items.
    "cf-max-expansions" => cuckoo_max_layers: usize = "32", Integer(1, 65536), Live;
    /// The most memory that a client may ask for at once, for a filter or a sketch. `maxmemory`
    /// limits that too.
    "sketch-max-size" => sketch_max_size: usize = "4gb", Memory(1024, i64::MAX), Live;
    /// Whether `JSON.DEL` deletes a key that it leaves with an empty object or array, as in Redis 8.
    /// RedisJSON 2 keeps it. A replica must have its primary's behaviour if that is a Redis.
    "json-del-removes-empty" => removes_empty_documents: bool = "no", YesNo, Live;
});

/// A module of Redis whose commands and data this server has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Module {
    Json,
    Bloom,
}

impl Module {
    pub const ALL: [Self; 2] = [Self::Json, Self::Bloom];

    /// The name by which clients look for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "ReJSON",
            Self::Bloom => "bf",
        }
    }

    /// The release whose behaviour it has: 20803 is 2.8.3.
    pub fn version(self) -> u32 {
        match self {
            Self::Json => 20803,
            Self::Bloom => 20802,
        }
    }
}

/// A `loadmodule` line that does not stop the start.
#[derive(Clone, Copy)]
pub enum Line {
    BuiltIn(Module),
    /// Redis 8's packages load it, whether or not anybody uses it.
    Absent(&'static str),
}

/// The modules, by the names of their files.
const FILES: [(&str, Line); 4] = [
    ("rejson", Line::BuiltIn(Module::Json)),
    ("redisbloom", Line::BuiltIn(Module::Bloom)),
    ("redisearch", Line::Absent("search")),
    ("redistimeseries", Line::Absent("time series")),
];

/// The arguments that RedisBloom takes, and the settings that they stand for.
const BLOOM_ARGUMENTS: [(&str, &str); 3] = [
    ("ERROR_RATE", "bf-error-rate"),
    ("INITIAL_SIZE", "bf-initial-size"),
    ("CF_MAX_EXPANSIONS", "cf-max-expansions"),
];

impl Line {
    pub fn log(self) {
        match self {
            Self::BuiltIn(module) => {
                log!(
                    Notice,
                    "The module '{}' is built in, so its file is not loaded",
                    module.name()
                );
            }
            Self::Absent(name) => log!(
                Warning,
                "This server has no {name} module. It starts without those commands, ignores their \
                 settings, and cannot load their data"
            ),
        }
    }
}

/// Takes a `loadmodule` line. The file need not exist.
pub(super) fn load(config: &mut Config, path: &[u8], arguments: &[Vec<u8>]) -> Result<(), String> {
    let file = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    let file = file.strip_prefix(b"lib").unwrap_or(file);
    let stem = file.split(|byte| b".-".contains(byte)).next().unwrap_or(file);
    let found = FILES.iter().find(|(known, _)| stem.eq_ignore_ascii_case(known.as_bytes()));
    let &(_, line) =
        found.ok_or("this server cannot load modules; RedisJSON and RedisBloom are built in")?;
    if let Line::BuiltIn(module) = line {
        for pair in arguments.chunks(2) {
            let known =
                BLOOM_ARGUMENTS.iter().find(|it| pair[0].eq_ignore_ascii_case(it.0.as_bytes()));
            let setting = known.and_then(|(_, name)| super::find(name.as_bytes()));
            let (Module::Bloom, Some(setting), [_, value]) = (module, setting, pair) else {
                return Err(format!("unknown argument for the module '{}'", module.name()));
            };
            (setting.read)(config, value)?;
        }
    }
    config.module_lines.push(line);
    Ok(())
}

/// Whether a name in lower case is that of a setting of search or of time series.
pub(super) fn is_setting_of_absent(name: &[u8]) -> bool {
    name.starts_with(b"search-") || name.starts_with(b"ts-")
}
