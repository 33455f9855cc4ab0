//! HyperLogLogs: strings that estimate the number of distinct elements added to them.

use db::{Class, Db, Event, Guard};
use object::SharedString;
use object::hyperloglog::{self, Fault, Form, Registers, Sketch, SketchMut};

use super::prelude::*;

const ADDED: Event = Event::new(Class::String, "pfadd");
const CACHED: Event = Event::new(Class::Silent, "pfcount");

pub const FAMILY: Family = Family {
    group: Group::HyperLogLog,
    category: Some(Category::HyperLogLog),
    commands: &[COMMANDS],
};

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    data("pfadd", -2, pfadd)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Insert])])
        .about(
            "2.8.9",
            "key [element [element ...]]",
            "Adds elements to a HyperLogLog, and returns whether that changed it.",
        ),
    data("pfcount", -2, pfcount)
        .flags(&[ReadOnly, MayReplicate])
        .keys(&[keys(1, -1, 1, &[Rw, Access])])
        .about(
            "2.8.9",
            "key [key ...]",
            "Estimates the cardinality of a HyperLogLog, or of the union of several.",
        ),
    data("pfmerge", -2, pfmerge)
        .flags(&[Write, DenyOom])
        .keys(&[key(1, &[Rw, Access, Insert]), keys(2, -1, 1, &[Ro, Access])])
        .about(
            "2.8.9",
            "destkey [sourcekey [sourcekey ...]]",
            "Merges HyperLogLogs into a destination key.",
        ),
    data("pfdebug", 3, pfdebug)
        .flags(&[Write, DenyOom, Admin])
        .keys(&[key(2, &[Rw, Access])])
        .about(
            "2.8.9",
            "<GETREG | DECODE | ENCODING | TODENSE> key",
            "Inspects a HyperLogLog's registers and encoding, or makes it dense.",
        ),
    data("pfselftest", 1, pfselftest)
        .flags(&[Admin])
        .about(
            "2.8.9",
            "",
            "Checks both HyperLogLog encodings and the accuracy of their estimates on random data.",
        ),
];

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(match fault {
            Fault::Foreign => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Fault::Damaged => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

/// Opens a key's string. That of a missing key is an empty HyperLogLog.
fn open<'a>(db: &'a mut Db<'_>, key: &'a [u8]) -> Result<Guard<'a, SharedString>, Error> {
    let mut string = db.write_or_create::<SharedString>(key)?;
    if string.is_new() {
        *string = hyperloglog::empty().into();
    }
    // Checked before any mutable borrow, which would change the encoding of a string that is no
    // HyperLogLog.
    Sketch::new(&string)?;
    Ok(string)
}

/// The registers of all `keys` together, and whether any of them is dense.
fn union(db: &mut Db<'_>, keys: resp::Argv<'_>) -> Result<(Registers, Form), Error> {
    let mut registers = Registers::default();
    let mut form = Form::Sparse;
    for key in keys.iter() {
        if let Some(string) = db.string(key)? {
            let sketch = Sketch::new(&string)?;
            sketch.merge_into(&mut registers)?;
            form = form.max(sketch.form());
        }
    }
    Ok((registers, form))
}

fn pfadd(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let mut string = open(&mut ctx.db, args.bytes()?)?;
    let created = string.is_new();
    let max_sparse = ctx.thresholds.hll_sparse_max_bytes;
    let raised = SketchMut::new(&mut string)?.add(args.rest().iter(), max_sparse)?;
    string.changed(ADDED, raised + usize::from(created));
    ctx.reply.flag(raised > 0 || created);
    Ok(())
}

fn pfcount(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let keys = args.rest();
    let count = if keys.len() > 1 {
        union(&mut ctx.db, keys)?.0.estimate()
    } else if let Some(string) = ctx.db.string(&keys[0])? {
        match Sketch::new(&string)?.cached() {
            Some(count) => count,
            None => {
                // The cached cardinality is part of the string, so replicas must update theirs too.
                let mut string = open(&mut ctx.db, &keys[0])?;
                let count = SketchMut::new(&mut string)?.refresh()?;
                string.changed(CACHED, 1);
                ctx.effects.rewrite(|argv| argv.push("PFCOUNT").push(&keys[0]));
                count
            }
        }
    } else {
        0
    };
    ctx.reply.integer(count as i64);
    Ok(())
}

fn pfmerge(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let keys = args.rest();
    let (registers, form) = union(&mut ctx.db, keys)?;
    let mut string = open(&mut ctx.db, &keys[0])?;
    SketchMut::new(&mut string)?.raise_to(&registers, form, ctx.thresholds.hll_sparse_max_bytes)?;
    string.changed(ADDED, 1);
    ctx.reply.ok();
    Ok(())
}

fn pfdebug(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let action = args.keyword()?;
    if &*action == b"SIMD" {
        if !matches!(&*args.keyword()?, b"ON" | b"OFF") {
            return Err(Error::new("ERR Argument must be ON or OFF"));
        }
        // The reply is the resulting state, and there is no separate vector code to switch to.
        ctx.reply.status("disabled");
        return Ok(());
    }
    let string = ctx.db.write::<SharedString>(args.bytes()?)?;
    let mut string = string.ok_or(Error::new("ERR The specified key does not exist"))?;
    let form = Sketch::new(&string)?.form();
    if matches!(&*action, b"GETREG" | b"TODENSE") && form == Form::Sparse {
        SketchMut::new(&mut string)?.make_dense()?;
        string.count(1);
    }
    let sketch = Sketch::new(&string)?;
    match (&*action, form) {
        (b"TODENSE", _) => ctx.reply.flag(form == Form::Sparse),
        (b"ENCODING", Form::Sparse) => ctx.reply.status("sparse"),
        (b"ENCODING", Form::Dense) => ctx.reply.status("dense"),
        (b"DECODE", Form::Sparse) => ctx.reply.bulk(sketch.describe_runs()?),
        (b"DECODE", Form::Dense) => return Err(Error::new("ERR HLL encoding is not sparse")),
        (b"GETREG", _) => {
            let registers = sketch.registers()?;
            ctx.reply.array(registers.ranks().len());
            registers.ranks().iter().for_each(|&rank| ctx.reply.integer(rank));
        }
        _ => return Err(Error::quoting("ERR Unknown PFDEBUG subcommand '", action.arg, "'")),
    }
    Ok(())
}

fn pfselftest(ctx: &mut Context<'_>, _: Args<'_>) -> Outcome {
    hyperloglog::self_test(ctx.rng)
        .map_err(|failure| Error::format(format_args!("TESTFAILED {failure}")))?;
    ctx.reply.ok();
    Ok(())
}
