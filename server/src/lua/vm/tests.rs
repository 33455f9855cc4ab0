//! The interface against models, with a collector that frees whatever it can at each allocation.
//! In a debug build Lua checks each index and each push as well.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::lua::Host;
use crate::lua::libraries::Random;

type Watchdog = fn(&mut Lua<'_>, HookEvent) -> Result<(), Thrown>;

struct Watcher(Watchdog);

impl Host for Watcher {
    fn watch(&mut self, lua: &mut Lua<'_>, event: HookEvent) -> Result<(), Thrown> {
        self.0(lua, event)
    }

    fn max_string(&self) -> usize {
        unreachable!("no library is installed")
    }

    fn random(&mut self) -> (&mut Random, &mut Rng) {
        unreachable!("no library is installed")
    }

    fn note_collector_tuned(&mut self) {}
}

fn host() -> Watcher {
    Watcher(|_, _| Ok(()))
}

fn evaluate(lua: &mut Lua<'_>, host: &mut dyn Host, source: &str) -> Result<Slot, Thrown> {
    let function = lua.compile(host, source.as_bytes(), b"=test")?;
    lua.call_for_one(host, function, None)
}

fn eager_vm(host: &mut dyn Host) -> Vm {
    let mut vm = Vm::new();
    let tuning = "collectgarbage('setpause', 0) collectgarbage('setstepmul', 0) collectgarbage()";
    evaluate(&mut vm.stack(), host, tuning).unwrap();
    vm
}

fn text(lua: &Lua<'_>, slot: Slot) -> Vec<u8> {
    lua.get(slot).text().unwrap().into_owned()
}

#[test]
fn the_stack_a_table_and_the_handles_match_their_models_and_all_memory_comes_back() {
    let mut host = host();
    let mut rng = Rng::with_seed(1);
    let mut vm = eager_vm(&mut host);
    let meter = vm.meter();
    let mut lua = vm.stack();
    let table = lua.push_table(0, 0);
    let mut stack = Vec::<(Slot, Vec<u8>)>::new();
    let mut fields = BTreeMap::new();
    let mut kept = Vec::<(Handle, Vec<u8>)>::new();
    for _ in 0..10_000 {
        let string: Vec<u8> = (0..rng.usize(..3)).map(|_| rng.u8(..6)).collect();
        lua.reserve(3).unwrap();
        match (rng.u8(..10), stack.len()) {
            (0, 1..) => lua.drop_from(stack.pop().unwrap().0),
            (1, 2..) => {
                lua.set_pair(table).unwrap();
                let (value, key) = (stack.pop().unwrap().1, stack.pop().unwrap().1);
                fields.insert(key, value);
            }
            (2, _) => {
                let slot = lua.push_field(table, &string);
                match fields.get(&string) {
                    Some(value) => stack.push((slot, value.clone())),
                    None => assert_eq!(lua.get(slot), Value::Nil),
                }
                lua.drop_above(stack.last().map_or(table, |(slot, _)| *slot));
            }
            (3, 2..) => {
                let value = stack.pop().unwrap().1;
                let lower = rng.usize(..stack.len());
                lua.replace(stack[lower].0);
                stack[lower].1 = value;
            }
            (4, 1..) => kept.push((lua.keep(), stack.pop().unwrap().1)),
            (5, _) if !kept.is_empty() => {
                let (handle, value) = kept.swap_remove(rng.usize(..kept.len()));
                stack.push((lua.push_kept(handle), value));
                lua.release(handle);
            }
            _ => stack.push((lua.push(&string[..]), string)),
        }
        if let Some((slot, string)) = rng.choice(&stack) {
            assert_eq!(lua.get(*slot), Value::String(string));
        }
    }
    let mut seen = BTreeMap::new();
    let visit = |lua: &mut Lua<'_>, key, value| {
        seen.insert(text(lua, key), text(lua, value));
        Ok::<_, Thrown>(())
    };
    lua.for_each(table, visit).unwrap();
    assert_eq!(seen, fields);
    assert!(lua.reserve(10_000).is_err());
    std::thread::spawn(move || drop(vm)).join().unwrap();
    assert_eq!(meter.bytes(), 0);
}

/// Calls its first argument, and puts its second before the result or the error. It owns a share
/// of the meter meanwhile, which a jump across it would never give back.
fn native(lua: &mut Lua<'_>, host: &mut dyn Host) -> Returns {
    let _share = lua.shared().budget.meter.clone();
    let label = lua.text_argument(2)?;
    let function = lua.push(lua.argument(1));
    let outcome = lua.call_for_one(host, function, None);
    let labelled = [&*label, &text(lua, lua.top())].concat();
    if outcome.is_err() {
        return Err(lua.throw(labelled));
    }
    lua.push(&labelled[..]);
    Ok(1)
}

/// An expression of calls within calls, and the text that it gives or raises.
fn nest(rng: &mut Rng, depth: usize) -> (String, Result<String, String>) {
    let label = rng.u32(..).to_string();
    if depth == 0 {
        return match rng.u8(..3) {
            0 => (format!("error('!{label}', 0)"), Err(format!("!{label}"))),
            1 => ("('x'):rep(2), ('x'):rep(500):byte(1, -1)".into(), Ok("xx".into())),
            _ => (format!("'' .. {label}"), Ok(label)),
        };
    }
    let (inner, outcome) = nest(rng, depth - 1);
    let inner = format!("function() return {inner} end");
    let (Ok(text) | Err(text)) = outcome.clone();
    match rng.u8(..5) {
        0 => {
            let labelled = format!("{label}{text}");
            let outcome = if outcome.is_ok() { Ok(labelled) } else { Err(labelled) };
            (format!("native({inner}, {label} .. '')"), outcome)
        }
        1 => (format!("select(2, protected({inner}))"), Ok(text)),
        2 => (format!("select(2, coroutine.resume(coroutine.create({inner})))"), Ok(text)),
        3 => (format!("(guarded('x', 'x', {inner}))"), outcome),
        _ => (format!("setmetatable({{}}, {{__index = {inner}}}).field"), outcome),
    }
}

#[test]
fn results_and_errors_pass_through_any_nest_of_calls_and_no_frame_is_jumped_over() {
    let mut host = host();
    let mut rng = Rng::with_seed(2);
    let mut vm = eager_vm(&mut host);
    let mut lua = vm.stack();
    let globals = lua.push_globals();
    lua.push_function(native);
    lua.set_field(globals, "native");
    lua.push_protected_call(|_, _| Ok(1));
    lua.set_field(globals, "protected");
    evaluate(&mut lua, &mut host, "return string.gsub").unwrap();
    lua.push_guarded(|_, _| Ok(0));
    lua.set_field(globals, "guarded");
    for round in 0..300 {
        let (source, expected) = nest(&mut rng, round % 12);
        let outcome = evaluate(&mut lua, &mut host, &format!("return {source}"));
        let got = String::from_utf8(text(&lua, lua.top())).unwrap();
        assert_eq!(if outcome.is_ok() { Ok(got) } else { Err(got) }, expected, "{source}");
        lua.drop_from(lua.top());
        assert_eq!(lua.top(), globals);
    }
    let meter = vm.meter();
    drop(vm);
    assert_eq!(Arc::strong_count(&meter.0), 1);
}

#[test]
fn memory_may_run_out_at_any_block_and_the_interpreter_goes_on() {
    let mut host = host();
    let mut rng = Rng::with_seed(3);
    let mut vm = Vm::new();
    let mut lua = vm.stack();
    let globals = lua.push_globals();
    lua.push_function(native);
    lua.set_field(globals, "native");
    lua.push_protected_call(|_, _| Ok(1));
    lua.set_field(globals, "protected");
    evaluate(&mut lua, &mut host, "guarded = string.gsub").unwrap();
    let mut failures = 0;
    for round in 0..3000 {
        let (source, expected) = nest(&mut rng, round % 8);
        vm.stack();
        vm.collect_garbage();
        vm.allow(Allowance::UpTo(vm.bytes() + rng.usize(..12_000)));
        let mut lua = vm.stack();
        let outcome = evaluate(&mut lua, &mut host, &format!("return {source}"));
        if lua.is_out_of_memory() {
            failures += 1;
        } else {
            let got = String::from_utf8(text(&lua, lua.top())).unwrap();
            assert_eq!(if outcome.is_ok() { Ok(got) } else { Err(got) }, expected, "{source}");
        }
        vm.allow(Allowance::Any);
    }
    assert!((300..2700).contains(&failures), "{failures}");
    let meter = vm.meter();
    drop(vm);
    assert_eq!((meter.bytes(), Arc::strong_count(&meter.0)), (0, 1));
}

#[test]
fn a_watchdog_sees_lines_and_locals_and_its_error_outlasts_pcall() {
    fn watchdog(lua: &mut Lua<'_>, event: HookEvent) -> Result<(), Thrown> {
        if event == HookEvent::Line(3) {
            let (name, value) = lua.push_local(0, 1).unwrap();
            assert_eq!((&name[..], lua.get(value)), (&b"seen"[..], Value::Number(7.0)));
            assert!(lua.push_local(0, 200).is_none() && lua.push_local(9, 1).is_none());
            assert_eq!(lua.frame(0).unwrap().source(), b"=test");
            return Err(lua.throw("at the line"));
        }
        if event == HookEvent::Interval { Err(lua.throw("in time")) } else { Ok(()) }
    }
    let mut host = Watcher(watchdog);
    let mut vm = Vm::new();
    for (reports_lines, error) in [(true, "at the line"), (false, "in time")] {
        vm.report_lines(reports_lines);
        let mut lua = vm.stack();
        let source = "local seen = 7\n\nwhile true do pcall(function() while true do end end) end";
        assert!(evaluate(&mut lua, &mut host, source).is_err());
        assert_eq!(text(&lua, lua.top()), error.as_bytes());
    }
}

#[test]
#[should_panic = "only a function has captured a value"]
fn the_outermost_frame_has_captured_nothing() {
    Vm::new().stack().push_captured();
}

#[test]
fn long_strings_that_differ_in_a_few_bytes_have_different_hashes() {
    /// How far before a string's bytes Lua keeps its hash: behind that there is only its length.
    const BEFORE: usize = size_of::<usize>() + size_of::<u32>();
    let vm = Vm::new();
    let hash = |text: String| {
        // SAFETY: the stack has room for one value, which stays there while its header is read.
        unsafe {
            ffi::lua_pushlstring_(vm.state, text.as_ptr().cast(), text.len());
            let hash = ffi::lua_tostring(vm.state, -1).sub(BEFORE).cast::<u32>().read_unaligned();
            ffi::lua_pop(vm.state, 1);
            hash
        }
    };
    let texts = (0..1000).map(|number| format!("{0}{number:04}{0}", "x".repeat(68)));
    assert!(std::collections::BTreeSet::from_iter(texts.map(hash)).len() > 900);
}
