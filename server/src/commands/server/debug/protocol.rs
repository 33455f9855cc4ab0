//! `DEBUG PROTOCOL`: a sample of each type of reply, with which client libraries test themselves.

use resp::{Aggregate, Protocol};

use crate::commands::prelude::*;

const UNKNOWN: Error = Error::new(
    "ERR Wrong protocol type name. Please use one of the following: \
     string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
);

pub fn sample(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let reply = session.reply();
    let is_resp3 = reply.protocol() == Protocol::Resp3;
    match &*args.keyword()? {
        b"STRING" => reply.bulk("Hello World"),
        b"INTEGER" => reply.integer(12345),
        b"DOUBLE" => reply.double("3.141"),
        b"BIGNUM" => reply.big_number("1234567999999999999999999999999999999"),
        b"NULL" => reply.null(),
        b"TRUE" => reply.boolean(true),
        b"FALSE" => reply.boolean(false),
        b"VERBATIM" => reply.verbatim(b"txt", "This is a verbatim\nstring"),
        kind @ (b"ARRAY" | b"SET") => {
            reply.open(if kind == b"SET" { Aggregate::Set } else { Aggregate::Array }, 3);
            (0..3).for_each(|number| reply.integer(number));
        }
        b"MAP" => {
            reply.map(3);
            for number in 0..3 {
                reply.integer(number);
                reply.boolean(number == 1);
            }
        }
        b"ATTRIB" => {
            if is_resp3 {
                reply.open(Aggregate::Attribute, 1);
                reply.field("key-popularity").array(2);
                reply.field("key:123").integer(90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        b"PUSH" if !is_resp3 => {
            return Err(Error::new("ERR RESP2 is not supported by this command"));
        }
        b"PUSH" => {
            reply.bulk("Some real reply following the push reply");
            session.server.clients.push(session.client, |reply| {
                reply.open(Aggregate::Push, 2);
                reply.field("server-cpu-usage").integer(42);
            });
        }
        _ => return Err(UNKNOWN),
    }
    Ok(())
}
