//! Floating-point numbers are read and printed as Redis 8.2 does.

use object::number::{
    LongDouble, format_double, format_double_in_full, parse_double, parse_lax_double,
};

fn printed(number: f64) -> String {
    format_double(number).escape_ascii().to_string()
}

fn long(text: &str) -> LongDouble {
    LongDouble::parse(text.as_bytes()).expect(text)
}

#[test]
fn arguments_are_parsed_strictly_and_range_ends_laxly() {
    let cases = [
        ("+1", Some(1.0), Some(1.0)),
        (".5", Some(0.5), Some(0.5)),
        ("1.e2", Some(100.0), Some(100.0)),
        ("-INFINITY", Some(f64::NEG_INFINITY), Some(f64::NEG_INFINITY)),
        ("1e-320", Some(1e-320), Some(1e-320)),
        ("0e99999999999999999999", Some(0.0), Some(0.0)),
        ("-0x1.8p1", Some(-3.0), None),
        ("0x.8", Some(0.5), None),
        ("0x0", Some(0.0), None),
        ("0x1.00000000000008000000000000000000000001", Some(1.0 + f64::EPSILON), None),
        ("1e400", None, Some(f64::INFINITY)),
        ("1e-400", None, Some(0.0)),
        ("", None, Some(0.0)),
        ("1\0x", None, Some(1.0)),
    ];
    for (text, strict, lax) in cases {
        assert_eq!(parse_double(text.as_bytes()), strict, "{text:?}");
        assert_eq!(parse_lax_double(text.as_bytes()), lax, "{text:?}");
    }
    for text in [" 1", "1 ", "+-1", "-", ".", "1e", "1e+", "infi", "nan", "0x", "0x1p", "0x1p99999"]
    {
        assert_eq!(parse_double(text.as_bytes()), None, "{text:?}");
        assert_eq!(parse_lax_double(text.as_bytes()), None, "{text:?}");
        assert_eq!(LongDouble::parse(text.as_bytes()), None, "{text:?}");
    }
}

#[test]
fn doubles_print_in_the_notation_that_redis_chooses() {
    let cases = "0 -0 inf -inf 1.5 -17 0.30000000000000004 4611686018427387904 4611686018427389000 \
        123456789012345680000 1e+21 1.5e+300 0.000001 1e-7 0.000015 1.2345e-5 1.23456789e-4 \
        1.23456712345678e+6 123456789012345.6 5e-324 1.7976931348623157e+308 \
        1234567890123450000000 1.2345678901234e+21 0.0012345678 9999.1234567 10000.123456 \
        1.00001234567e+4 2.2250738585072014e-308";
    for text in cases.split(' ') {
        assert_eq!(printed(text.parse().unwrap()), text);
    }
    assert_eq!(printed(1e23), "99999999999999990000000");
    assert_eq!(printed(f64::NAN), "nan");
}

#[test]
fn doubles_keep_the_digits_of_redis_where_fewer_would_do() {
    assert_eq!(printed(4.647753997734375e-188), "4.6477539977343753e-188");
}

#[test]
fn doubles_print_in_full_as_in_c() {
    let cases = "0 -0 -inf 1 -1200 0.10000000000000001 0.000123456789 1.0000000000000001e-05 \
        10000000000000000 1e+17 -1.7976931348623157e+308";
    for text in cases.split(' ') {
        assert_eq!(&*format_double_in_full(text.parse().unwrap()), text.as_bytes());
    }
}

#[test]
fn printed_doubles_read_back_the_same() {
    let mut rng = fastrand::Rng::with_seed(1);
    let powers_of_two = (0..2047).map(|exponent| exponent << 52).chain((0..52).map(|bit| 1 << bit));
    for bits in powers_of_two.chain((0..50_000).map(|_| rng.u64(..))) {
        let number = f64::from_bits(bits);
        assert_eq!(parse_double(&format_double(number)), (!number.is_nan()).then_some(number));
    }
}

#[test]
fn long_doubles_add_and_print() {
    let cases = [
        ("0.1", "0.2", "0.3"),
        ("10.5", "-0x.8", "10"),
        ("5.0e3", "2e2", "5200"),
        ("0", "-1e-18", "0"),
        ("0", "1e-4940", "0"),
        ("0", "-1234567.12345678", "-1234567.12345677999996951"),
        ("0", "123456789012345678901", "123456789012345678904"),
        ("0x1p128", "0", "340282366920938463463374607431768211456"),
    ];
    for (left, right, sum) in cases {
        assert_eq!(long(left).checked_add(long(right)).unwrap().to_text(), sum.as_bytes());
    }
    assert_eq!(LongDouble::from(i64::MIN).to_text(), i64::MIN.to_string().as_bytes());
    assert_eq!(long("1e4932").checked_add(long("1e4932")), None);
    assert_eq!(long("inf").checked_add(long("-inf")), None);
    for text in ["1e5000", "1e-5000", "1e99999999999999999999", &"0".repeat(5120)] {
        assert_eq!(LongDouble::parse(text.as_bytes()), None);
    }
}

#[test]
fn short_decimals_round_as_long_ones_do() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..3000 {
        let whole = rng.u64(..) >> rng.u32(..64);
        let places = rng.usize(1..=18);
        let fraction: String = (0..places).map(|_| rng.digit(10)).collect();
        assert_eq!(
            long(&format!("{whole}.{fraction}")),
            long(&format!("{whole}{fraction}e-{places}"))
        );
    }
}

#[test]
fn seconds_round_up_to_milliseconds() {
    let cases = [
        ("1.5", Some(1500)),
        ("0.0001", Some(1)),
        ("-0.0011", Some(-1)),
        ("-0.0001", Some(0)),
        ("-inf", Some(i64::MIN)),
        ("1e16", None),
        ("inf", None),
    ];
    for (seconds, millis) in cases {
        assert_eq!(long(seconds).to_millis(), millis, "{seconds}");
    }
}
