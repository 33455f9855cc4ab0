//! The clients of a cluster. Only keys with a TTL are evicted, so those without must stay few.
//! A command that needs an earlier one is in a transaction or a script with it.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;

use crate::cluster::router::{Router, requests};
use crate::connection::{Command, ensure_no_error};
use crate::soak::clients::{Kind, Link, steady};

#[rustfmt::skip]
pub const KINDS: &[Kind] = &[
    // A cache, which needs many times the memory that it gets.
    steady(100, &[
        "SET s:###### ^ EX 100000;GET s:######",
        "SET {%%%%}s:## ^ EX 100000;MGET {%%%%}s:## {%%%%}s:##",
        "SET s:###### ^ EX 100000;SET brief:#### ^ PX 1###",
        "SET s:###### ^ EX 100000;INCR n:####;APPEND a:#### #;UNLINK a:####",
    ]),
    // Collections, small and big.
    steady(10, &[
        "HSET h:%%%%% ## ^;EXPIRE h:%%%%% 100000;HGETALL h:#####",
        "HSET hash:# ### ^;HPEXPIRE hash:# 1### FIELDS 1 ###",
        "LPUSH l:%%% ^;LTRIM l:%%% 0 #;RPUSH list:# ^;LTRIM list:# -500 -1;LRANGE list:# 0 9",
        "SADD {%}set:## ###;SPOP {%}set:##;SADD {%}members m###;SUNIONSTORE {%}union {%}members {%}set:##",
        "ZADD z:### ## ##;ZINCRBY ranking:# #.5 ###;ZPOPMIN z:###;ZRANGE ranking:# 0 9",
        "PFADD p:## ######;SETBIT b:## 1#### 1;GEOADD g:# #.# #.# ###",
    ]),
    // Documents, filters and sketches.
    steady(10, &[
        r#"MULTI;JSON.SET j:%%%% $ {"n":0,"l":[]} NX;JSON.NUMINCRBY j:%%%% $.n 0.5;JSON.ARRAPPEND j:%%%% $.l "^";JSON.ARRTRIM j:%%%% $.l -5 -1;EXPIRE j:%%%% 100000;EXEC"#,
        r#"MULTI;JSON.SET doc:% $ {} NX;JSON.SET doc:% $.m### ["^",#];JSON.DEL doc:% $.m###;EXEC;JSON.GET doc:# $.m###"#,
        "BF.INSERT bf:### CAPACITY 20 ITEMS ### ###;BF.EXISTS bf:### ###;BF.INSERT seen:# CAPACITY 50000 ITEMS ####",
        "MULTI;CF.INSERTNX cf:%%% CAPACITY 64 ITEMS ## ##;CF.DEL cf:%%% ##;EXEC;CF.COUNT cf:### ##",
        "EVAL redis.pcall('cms.initbydim',KEYS[1],200,4)~redis.call('cms.incrby',KEYS[1],###,1#) 1 cms:###",
        "EVAL redis.pcall('topk.reserve',KEYS[1],5)~redis.call('topk.add',KEYS[1],##,###) 1 topk:###",
        "EVAL redis.pcall('tdigest.create',KEYS[1])~redis.call('tdigest.add',KEYS[1],##.#,###)\
         ~return~redis.call('tdigest.quantile',KEYS[1],0.#) 1 tdigest:##",
        "UNLINK bf:###;PEXPIRE cf:### 1###;EXPIRE cms:### 100000 NX;PEXPIRE topk:### 1###;UNLINK tdigest:###",
    ]),
    // Transactions, scripts and producers.
    steady(5, &[
        "WATCH {%}jobs;MULTI;INCR {%}jobs;RPUSH {%}queue ^;LTRIM {%}queue -100 -1;EXEC",
        "EVAL redis.call('hset',KEYS[1],'t',cjson.encode({redis.call('time'),####})) 1 t:###",
        "XADD stream:# MAXLEN 500 * field ^;PUBLISH news:# ^;SPUBLISH orders:# ^",
    ]),
    // A consumer.
    steady(1, &[
        "BLPOP {#}queue 0.01",
        "XREAD BLOCK 10 STREAMS stream:# $",
        "MULTI;XGROUP CREATE stream:% g 0 MKSTREAM;XREADGROUP GROUP g c# COUNT 9 STREAMS stream:% >;\
         XGROUP DESTROY stream:% g;EXEC",
    ]),
    // A subscriber that also caches what it reads.
    Kind {
        greeting: &["HELLO 3", "CLIENT TRACKING ON"],
        pipelines_per_connection: 250,
        ..steady(5, &[
            "GET s:000###;HGET hash:# ###;SCAN 0",
            "PSUBSCRIBE news:*;PSUBSCRIBE __keyevent@0__:expired;SSUBSCRIBE orders:#",
        ])
    },
    // Clients that come and go, and read from a replica if they meet one.
    Kind { greeting: &["READONLY"], pipelines_per_connection: 1, ..steady(1, &["GET s:######", "WATCH n:#"]) },
];

impl Link for Router {
    const REST: Duration = Duration::from_millis(20);

    fn reconnect(&mut self, greeting: Vec<Command>) {
        Router::reconnect(self, greeting);
    }

    fn exchange(&mut self, commands: &[Command], is_over: &AtomicBool) -> Result<()> {
        let answers = self.ask(&Vec::from_iter(requests(commands)), is_over)?;
        let replies = answers.into_iter().flatten().flat_map(|answer| answer.replies);
        ensure_no_error(commands, &Vec::from_iter(replies))
    }
}
