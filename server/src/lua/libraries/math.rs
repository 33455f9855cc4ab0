//! `math.random` with the same numbers on every system, and `os.clock`.

use rustix::time::{ClockId, clock_gettime};

use super::{give, set_functions};
use crate::lua::Host;
use crate::lua::vm::{Lua, Returns, Slot};

/// The generator that POSIX specifies as `lrand48`, so that a seed gives what it gives in Redis.
#[derive(Default)]
pub struct Random {
    /// Absent until the first number, or the first seed.
    state: Option<u64>,
}

impl Random {
    fn seed(&mut self, seed: u32) {
        self.state = Some(u64::from(seed) << 16 | 0x330E);
    }

    /// A number from 0 up to, but not including, 1.
    fn fraction(&mut self, entropy: &mut fastrand::Rng) -> f64 {
        let state = self.state.get_or_insert_with(|| entropy.u64(..));
        *state = state.wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
        f64::from((*state >> 17) as i32 % i32::MAX) / f64::from(i32::MAX)
    }
}

pub fn install(lua: &mut Lua<'_>, globals: Slot) {
    let math = lua.push_field(globals, "math");
    set_functions(lua, math, &[("random", random), ("randomseed", randomseed)]);
    lua.drop_from(math);
    let os = lua.push_table(0, 1);
    set_functions(lua, os, &[("clock", clock)]);
    lua.set_field(globals, "os");
}

fn random(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let (generator, entropy) = host.random();
    let fraction = generator.fraction(entropy);
    let count = lua.argument_count();
    let mut bound = |position| lua.integer_argument(position).map(|bound| f64::from(bound as i32));
    let (low, high) = match count {
        0 => return give(lua, fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(lua.fail("wrong number of arguments")),
    };
    if low > high {
        return Err(lua.bad_argument(count, "interval is empty"));
    }
    give(lua, (fraction * (high - low + 1.0)).floor() + low)
}

fn randomseed(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    host.random().0.seed(lua.integer_argument(1)? as u32);
    Ok(0)
}

/// The seconds of processor time that the process has used.
fn clock(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    give(lua, time.tv_sec as f64 + (time.tv_nsec / 1000) as f64 / 1e6)
}
