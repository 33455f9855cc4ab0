//! The scenarios of JSON and Bloom filters. They run only if every peer has those modules.

use super::scenarios::{Expect, MILLION, Memory, OK, ONE, Operation, Speed};
use super::scenarios::{memory, operation, speed};
use crate::connection::{Command, command};

/// A customer of 1,024 bytes, with 50 values. A third of the strings are the same in every one.
macro_rules! customer {
    () => {
        concat!(
            r#"<"id":"{n}","email":"user{n}@example.com","name":<"first":"Ada{n%1000}","#,
            r#""last":"Lovelace">,"active":true,"age":36,"balance":1234.56,"#,
            r#""created_at":"2026-01-01T00:00:00.{n}Z","roles":["reader","editor"],"#,
            r#""address":<"street":"{n}_Analytical_Way","city":"London","zip":"{n/10}","#,
            r#""country":"GB","location":[51.5074,-0.1278]>,"preferences":<"language":"en","#,
            r#""theme":"dark","newsletter":false,"page_size":50,"timezone":null>,"#,
            r#""orders":[<"order_id":"A-{n}","sku":"SKUA{n%1000}","quantity":1,"price":19.99,"#,
            r#""status":"shipped">,<"order_id":"B-{n}","sku":"SKUB{n%1000}","quantity":2,"#,
            r#""price":5.25,"status":"shipped">,<"order_id":"C-{n}","sku":"SKUC{n%1000}","#,
            r#""quantity":12,"price":120.5,"status":"shipped">,<"order_id":"D-{n}","#,
            r#""sku":"SKUD{n%1000}","quantity":3,"price":7.75,"status":"shipped">],"#,
            r#""session":"{n}{n}{n}{n}","note":"{n}{x*143}">"#,
        )
    };
}

const DOCUMENTS: u32 = 100_000;
const SET: Operation = operation(concat!("JSON.SET doc:{n} $ ", customer!()), OK, DOCUMENTS);
const GET: Operation = operation(
    "JSON.GET doc:{n}",
    Expect::Bytes(concat!("$1024\r\n", customer!(), "\r\n")),
    DOCUMENTS,
);
/// A thousand customers in one document.
const FILL_BIG: Operation =
    operation(concat!("JSON.SET big $.customers.c{n} ", customer!()), OK, 1000);
const UPDATE: Operation =
    operation(r#"JSON.SET big $.customers.c{n}.address.zip "{new}""#, OK, FILL_BIG.range);

/// It takes 14 MB, and has room for all the items.
const FILTER: &str = "BF.RESERVE filter 0.01 10000000";
const FILL_FILTER: Operation = operation("BF.ADD filter item:{n}", Expect::Integer, MILLION);
/// Most items are new.
const ADD: Operation = Operation { range: 10 * MILLION, ..FILL_FILTER };
const PRESENT: Operation = operation("BF.EXISTS filter item:{n}", ONE, MILLION);
const ABSENT: Operation = operation("BF.EXISTS filter other:{n}", Expect::Integer, MILLION);

fn big_document() -> Vec<Command> {
    vec![command(r#"JSON.SET big $ {"customers":{}}"#)]
}

fn filter() -> Vec<Command> {
    vec![command(FILTER)]
}

#[rustfmt::skip]
pub const SPEED: &[Speed] = &[
    speed("Modules: JSON.SET of 1 KB", Some(SET), SET, 16, 1.5),
    speed("Modules: JSON.GET of 1 KB", Some(SET), GET, 16, 1.5),
    Speed { setup: big_document, ..speed("Modules: JSON.SET of a field in 1 MB", Some(FILL_BIG), UPDATE, 16, 1.5) },
    Speed { setup: filter, ..speed("Modules: BF.ADD", None, ADD, 16, 1.5) },
    Speed { setup: filter, ..speed("Modules: BF.EXISTS of an item that is there", Some(FILL_FILTER), PRESENT, 16, 1.5) },
    Speed { setup: filter, ..speed("Modules: BF.EXISTS of one that is not", Some(FILL_FILTER), ABSENT, 16, 1.5) },
];

pub const MEMORY: &[Memory] = &[memory("Modules: 100,000 JSON documents of 1 KB", SET, 0.7)];
