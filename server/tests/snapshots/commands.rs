//! Random commands that write, from templates.

use fastrand::Rng;

/// Keys are `$s` for a string, `$b` for a long one, `$p` for a HyperLogLog, and `$l`, `$e`, `$z`, `$h`,
/// `$x` for a list, a set, a sorted set, a hash and a stream, and `$j`, `$f`, `$q`, `$w`, `$o`, `$d`
/// for JSON, a Bloom and a cuckoo filter, a count-min and a top-k sketch, and a t-digest. `$k` is any of them. The other
/// placeholders are in [`word`]. A number in front makes a line that many times as likely.
const TEMPLATES: &str = r#"
    3 SET $s $v
    SET $k $v PX $t
    SET $s $v KEEPTTL
    SETNX $s $v
    SETEX $s 1 $v
    PSETEX $s $t $v
    GETSET $s $v
    GETDEL $s
    GETEX $s PX $t
    MSET $s $v $s $v
    MSETNX $s $v $s $v
    MSETEX 2 $s $v $s $v PX $t
    DELEX $s IFNE $v
    DELIFEQ $s $v
    INCR $s
    DECR $s
    INCRBY $s $n
    DECRBY $s $n
    INCRBYFLOAT $s 0.5
    APPEND $s $v
    SET $b $noise
    APPEND $b $v
    3 SETRANGE $b $offset $v
    3 SETBIT $b $bit 1
    3 BITFIELD $b SET u32 $bit 77 INCRBY i64 $bit 1
    BITOP NOT $b $b
    PFADD $p $m $m
    PFMERGE $p $p
    PFCOUNT $p
    PFDEBUG TODENSE $p
    5 LPUSH $l $m $m $m $m
    5 RPUSH $l $m $m $m $v
    LPUSHX $l $m
    RPUSHX $l $m
    2 LPOP $l $few
    2 RPOP $l $few
    4 LSET $l $n $v
    4 LINSERT $l BEFORE $m $v
    4 LINSERT $l AFTER $m $m
    4 LREM $l $n $m
    3 LINSERT $l AFTER $m same
    3 LPUSH $l same same same same same
    4 LREM $l 0 same
    LTRIM $l $few -3
    LTRIM $l 0 $count
    LTRIM $l 1 0
    LPOP $l $count
    LMPOP 1 $l RIGHT COUNT $count
    LMOVE $l $l LEFT RIGHT
    BLMOVE $l $l RIGHT RIGHT 0
    RPOPLPUSH $l $l
    BRPOPLPUSH $l $l 0
    LMPOP 2 $l $l LEFT COUNT $few
    BLMPOP 0 1 $l RIGHT
    BLPOP $l 0
    BRPOP $l 0
    SORT $l ALPHA STORE $l
    5 SADD $e $m $m $m $n
    2 SREM $e $m $m
    SPOP $e $few
    SPOP $e $count
    SPOP $e
    EVAL "for i = 1, ARGV[2] do redis.call('SADD', ARGV[1], 'm' .. i) end" 0 $e $many
    SMOVE $e $e $m
    SUNIONSTORE $e $e $e
    SINTERSTORE $e $e $e
    SDIFFSTORE $e $e $e
    8 ZADD $z $n $m $n $m $n $m
    4 ZINCRBY $z $n $m
    2 ZREM $z $m $m
    ZPOPMIN $z $few
    ZPOPMAX $z $count
    BZPOPMIN $z 0
    BZPOPMAX $z 0
    ZMPOP 1 $z MIN COUNT $count
    BZMPOP 0 1 $z MAX
    ZREMRANGEBYRANK $z $few 5
    ZREMRANGEBYRANK $z 0 $count
    ZREMRANGEBYSCORE $z -inf $count
    ZREMRANGEBYSCORE $z $few 5
    ZREMRANGEBYLEX $z [m1 [m2
    ZUNIONSTORE $z 2 $z $e
    ZINTERSTORE $z 2 $z $z
    ZDIFFSTORE $z 2 $z $z
    ZRANGESTORE $z $z 1 -2
    GEOADD $z $n $n $m
    GEORADIUS $z 0 0 5000 km STORE $z
    GEORADIUSBYMEMBER $z $m 5000 km STORE $z
    GEOSEARCHSTORE $z $z FROMLONLAT 0 0 BYRADIUS 5000 km
    6 HSET $h $m $v $m $v $m $n
    HMSET $h $m $v
    HSETNX $h $m $v
    2 HDEL $h $m $m
    HINCRBY $h $m $n
    HINCRBYFLOAT $h $m 0.5
    HEXPIRE $h 1 FIELDS 1 $m
    2 HPEXPIRE $h $t FIELDS 2 $m $m
    HEXPIREAT $h 1 FIELDS 1 $m
    HPEXPIREAT $h 1900000000000 FIELDS 1 $m
    2 HPERSIST $h FIELDS 2 $m $m
    HSETEX $h PX $t FIELDS 1 $m $v
    HGETEX $h PX $t FIELDS 1 $m
    HGETDEL $h FIELDS 1 $m
    HGETALL $h
    EVAL "for _, it in ipairs(redis.call('HKEYS', ARGV[1])) do redis.call('HPEXPIRE', ARGV[1], ARGV[2] - 1, 'FIELDS', 1, it) end" 0 $h $few
    12 XADD $x $id $m $v
    XADD $x MAXLEN 30 $id f $v
    XADD $x $id f $noise
    3 XADD $x IDMP $c $m * f $v
    XIDMPRECORD $x $c $m $old
    XCFGSET $x IDMP-DURATION $few IDMP-MAXSIZE 3
    3 XDEL $x $old $old
    4 XDELEX $x DELREF IDS 4 $old $old $old $old
    XTRIM $x MAXLEN ~ 20
    XTRIM $x MINID $old DELREF
    XTRIM $x MAXLEN 10 ACKED
    XSETID $x $old
    XSETID $x 1800000000000 ENTRIESADDED 40
    4 XGROUP CREATE $x $g 0 MKSTREAM
    XGROUP DESTROY $x $g
    XGROUP SETID $x $g $old ENTRIESREAD $few
    2 XGROUP CREATECONSUMER $x $g $c
    2 XGROUP DELCONSUMER $x $g $c
    8 XREADGROUP GROUP $g $c COUNT $few STREAMS $x >
    XREADGROUP GROUP $g $c STREAMS $x 0
    XREADGROUP GROUP $g $c COUNT 2 CLAIM 1 STREAMS $x >
    4 XACK $x $g $old $old
    XACKDEL $x $g DELREF IDS 1 $old
    4 XCLAIM $x $g $c 0 $old $old FORCE
    2 XAUTOCLAIM $x $g $c 0 0 COUNT $few
    DEL $k
    UNLINK $k
    EXPIRE $k 1
    PEXPIRE $k $t
    EXPIREAT $k 1
    PEXPIREAT $k 1900000000000
    3 PERSIST $k
    2 RENAME $k $k
    3 RENAME $z $z
    RENAME $x $x
    RENAMENX $k $k
    4 MOVE $k $db
    COPY $k $k DB $db REPLACE
    SWAPDB $db $db
    2 SELECT $db
    EVAL "redis.call('RESTORE', ARGV[2], 0, redis.call('DUMP', ARGV[1]), 'REPLACE')" 0 $k $k
    EVAL "for i = 1, ARGV[1] do redis.call('SET', 'many' .. i, ARGV[2]) end" 0 $many $v
    EVAL "for i = 1, ARGV[1] do redis.call('DEL', 'many' .. i) end" 0 $many
    EVAL "for i = 1, ARGV[2] do redis.call('HSET', ARGV[1], i, ARGV[3]) end" 0 $h $many $m
    EVAL "for i = 1, ARGV[2] do redis.call('HDEL', ARGV[1], i) end" 0 $h $many
    EVAL "for i = 1, ARGV[2] do redis.call('ZINCRBY', ARGV[1], i % 7 - 3, i) end" 0 $z $many
    6 EVAL "redis.call('DEL', KEYS[1]) for i = 1, 9 do redis.call('XADD', KEYS[1], i .. 0, 'f', i) end" 1 rewound
    4 EVAL "redis.call('XTRIM', KEYS[1], 'MAXLEN', 0) redis.call('XSETID', KEYS[1], 1) redis.call('XADD', KEYS[1], ARGV[1] .. 5, 'f', 'v')" 1 rewound $few
    2 JSON.SET $j . $document
    4 JSON.SET $j $path $json
    JSON.MSET $j $path $json $j $path $json
    2 JSON.MERGE $j .o $json
    2 JSON.DEL $j $path
    JSON.FORGET $j .l[0]
    JSON.CLEAR $j $path
    3 JSON.ARRAPPEND $j .l $json $json
    2 JSON.ARRINSERT $j .l $n $json
    2 JSON.ARRPOP $j .l $n
    JSON.ARRTRIM $j .l $few -3
    2 JSON.NUMINCRBY $j .l[*].n 0.1
    JSON.NUMMULTBY $j ..n -1
    JSON.NUMPOWBY $j $path 1
    2 JSON.STRAPPEND $j .s "\"more\""
    JSON.TOGGLE $j ..t
    BF.RESERVE $f 0.01 20000
    2 BF.ADD $f $v
    BF.MADD $f $v $v $v
    BF.INSERT $f CAPACITY 3000 ITEMS $v $v
    BF.LOADCHUNK $f $many $m
    CF.RESERVE $q 9000 BUCKETSIZE 1 MAXITERATIONS 1
    3 CF.ADD $q $m
    CF.ADDNX $q $v
    CF.INSERT $q CAPACITY 9000 ITEMS $m $m $m
    CF.INSERTNX $q ITEMS $v
    3 CF.DEL $q $m
    CF.COMPACT $q
    CF.LOADCHUNK $q $many $m
    CMS.INITBYDIM $w 2000 3
    CMS.INITBYPROB $w 0.001 0.125
    2 CMS.INCRBY $w $m $few
    CMS.MERGE $w 2 $w $w
    TOPK.RESERVE $o 5 500 3 0.9
    2 TOPK.ADD $o $m $v
    TOPK.INCRBY $o $m $few
    TDIGEST.CREATE $d
    2 TDIGEST.ADD $d $n $many $many
    TDIGEST.MERGE $d 1 $d
    TDIGEST.RESET $d
    FUNCTION LOAD REPLACE $library
    FUNCTION DELETE $g
"#;

/// They leave little for the others to do, so they are drawn apart.
const RARE: &str = "
    FLUSHDB ASYNC
    FLUSHDB SYNC
    FLUSHALL
    FUNCTION FLUSH
    CONFIG SET maxmemory-policy volatile-random maxmemory 1
    CONFIG SET maxmemory-policy allkeys-random maxmemory 1
";

/// The commands that write and have no template, because they do what one of those does, or nothing
/// without another server.
pub const LEFT_OUT: &str = "function|restore migrate restore restore-asking trimslots";

pub struct Commands {
    pub rng: Rng,
    common: Vec<Vec<Vec<u8>>>,
    rare: Vec<Vec<Vec<u8>>>,
    last_id: u32,
}

impl Commands {
    /// A seed favours some of the types, so that their values see many changes in one snapshot.
    pub fn new(seed: u64) -> Self {
        // Their number is odd, so each also meets the odd seeds' defragmentation.
        const FAVOURED: [&[u8; 2]; 11] =
            [b"$e", b"$l", b"$z", b"$h", b"$x", b"$x", b"$b", b"$k", b"$j", b"$q", b"$f"];
        let (rng, favoured) = (Rng::with_seed(seed), FAVOURED[seed as usize % FAVOURED.len()]);
        let parse = |text: &str| {
            let lines = text.lines().filter_map(|line| resp::quoting::split(line.as_bytes()).ok());
            let weighted = lines.filter(|words| !words.is_empty()).flat_map(|mut words| {
                let weight =
                    String::from_utf8_lossy(&words[0]).parse().inspect(|_| _ = words.remove(0));
                let is_favoured = words.iter().any(|word| word == favoured);
                vec![words; weight.unwrap_or(1) * if is_favoured { 8 } else { 1 }]
            });
            weighted.collect()
        };
        Self { rng, common: parse(TEMPLATES), rare: parse(RARE), last_id: 0 }
    }

    /// Whether a template starts with the command of this name, as `ACL CAT` gives it.
    pub fn has(&self, name: &str) -> bool {
        self.common.iter().chain(&self.rare).any(|words| {
            name.split('|')
                .zip(words)
                .all(|(part, word)| word.eq_ignore_ascii_case(part.as_bytes()))
        })
    }

    pub fn draw(&mut self) -> Vec<Vec<u8>> {
        let templates = if self.rng.u32(..600) == 0 { &self.rare } else { &self.common };
        let template = templates[self.rng.usize(..templates.len())].clone();
        template.into_iter().map(|word| self.word(word)).collect()
    }

    fn word(&mut self, word: Vec<u8>) -> Vec<u8> {
        let rng = &mut self.rng;
        let Some(name) = word.strip_prefix(b"$") else { return word };
        match name {
            b"k" => format!("{}{}", char::from(b"sbplezhxjfqwod"[rng.usize(..14)]), rng.u8(..2)),
            b"m" => format!("m{}", rng.u8(..30)),
            b"n" => rng.i8(-12..12).to_string(),
            b"v" if rng.u8(..20) == 0 => "long ".repeat(rng.usize(..2000)),
            b"v" => rng.u32(..).to_string().repeat(rng.usize(1..4)),
            b"t" => rng.u32(1..3000).to_string(),
            b"g" | b"c" => format!("name{}", rng.u8(..3)),
            b"db" => rng.u8(..3).to_string(),
            b"few" => rng.u8(1..5).to_string(),
            // At times it is all that a collection has.
            b"count" if rng.u8(..3) == 0 => "100000".into(),
            b"count" => rng.u8(1..30).to_string(),
            b"many" => (rng.u32(..2200) >> rng.u8(..5)).to_string(),
            b"offset" => rng.u32(..300_000).to_string(),
            b"bit" => rng.u32(..8 * 300_000).to_string(),
            b"old" => self.last_id.saturating_sub(rng.u32(..60)).to_string(),
            b"id" => {
                self.last_id += 1;
                self.last_id.to_string()
            }
            b"json" => format!(r#"{{"n":{},"t":true,"m{}":null}}"#, rng.u8(..), rng.u8(..30)),
            b"path" if rng.bool() => format!("$.o.m{}", rng.u8(..200)),
            b"path" => format!("$.l[{}]", rng.i16(-300..300)),
            b"document" => {
                let count = rng.usize(..1500) >> rng.u8(..4);
                let items = vec![r#"{"n":1,"t":false}"#; count].join(",");
                let members = Vec::from_iter((0..count / 4).map(|it| format!(r#""m{it}":{it}"#)));
                format!(
                    r#"{{"l":[{items}],"o":{{{}}},"s":"{}"}}"#,
                    members.join(","),
                    "s".repeat(9 * count)
                )
            }
            b"library" => {
                let name = format!("name{}", rng.u8(..3));
                let body = format!("function() return {} end", rng.u8(..));
                format!("#!lua name={name}\nredis.register_function('{name}', {body})")
            }
            b"noise" => {
                let mut noise = vec![0; rng.usize(..200_000) >> rng.u8(..3)];
                rng.fill(&mut noise);
                return noise;
            }
            &[kind] => format!("{}{}", char::from(kind), rng.u8(..2)),
            _ => panic!("no such placeholder: {}", word.escape_ascii()),
        }
        .into()
    }
}
