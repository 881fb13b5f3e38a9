use perilune_bytecode::Dialect;
use perilune_bytecode::Number::{Float, Int};
use perilune_bytecode::number::*;
use perilune_bytecode::numeral::{format, parse};

const TWO_63: f64 = 9_223_372_036_854_775_808.0;

#[test]
fn division_rounds_down() {
    assert_eq!([floor_div(-7, 2), floor_div(7, -2), floor_div(-6, 2)], [Some(-4), Some(-4), Some(-3)]);
    assert_eq!([modulo(-7, 2), modulo(7, -2), modulo(i64::MIN, -1)], [Some(1), Some(-1), Some(0)]);
    assert_eq!([floor_div(i64::MIN, -1), floor_div(1, 0), modulo(1, 0)], [Some(i64::MIN), None, None]);
    assert_eq!(
        [float_modulo(-7.0, 2.0), float_modulo(5.5, -2.0), float_modulo(-5.0, -3.0)],
        [1.0, -0.5, -2.0]
    );
    assert_eq!(float_modulo(-1.0, f64::INFINITY), f64::INFINITY);
    assert_eq!(float_modulo(-4.0, 2.0).to_bits(), (-0f64).to_bits());
    assert!(float_modulo(1.0, 0.0).is_nan());
}

#[test]
fn shifts_are_logical_and_unbounded() {
    assert_eq!([shift_left(1, 63), shift_left(1, 64), shift_left(-1, -63)], [i64::MIN, 0, 1]);
    assert_eq!([shift_right(-1, 1), shift_right(1, -2), shift_right(-1, i64::MIN)], [i64::MAX, 4, 0]);
    assert_eq!(arith(ArithOp::Shl, Float(2.0), Int(1)), Ok(Int(4)));
    assert_eq!(arith(ArithOp::BOr, Float(TWO_63), Int(1)), Err(ArithError::NoIntegerRepresentation));
}

#[test]
fn integers_and_floats_compare_exactly() {
    let ascending = [
        Float(-1e19),
        Int(i64::MIN),
        Float(-1.5),
        Int(-1),
        Float(0.5),
        Float(9_007_199_254_740_992.0),
        Int(9_007_199_254_740_993),
        Int(i64::MAX),
        Float(TWO_63),
    ];
    let compare = |a, b| [less_than(a, b), less_equal(a, b), equal(a, b)];
    for (i, &a) in ascending.iter().enumerate() {
        for (j, &b) in ascending.iter().enumerate() {
            assert_eq!(compare(a, b), [i < j, i <= j, i == j], "{a:?} {b:?}");
        }
        assert_eq!([compare(a, Float(f64::NAN)), compare(Float(f64::NAN), a)], [[false; 3]; 2]);
    }
    assert_eq!(compare(Int(i64::MIN), Float(-TWO_63)), [false, true, true]);
}

#[test]
fn loop_counts_do_not_overflow() {
    assert_eq!(for_limit(i64::MIN, Float(1e100), 1), Some(u64::MAX));
    assert_eq!(for_limit(i64::MAX, Int(i64::MIN), i64::MIN), Some(1));
    assert_eq!([for_limit(1, Float(3.9), 1), for_limit(3, Float(0.5), -1)], [Some(2), Some(2)]);
    assert_eq!([for_limit(2, Int(1), 1), for_limit(i64::MAX, Float(1e100), -1)], [None, None]);
    assert_eq!(for_limit(1, Float(f64::NAN), 1), None);
}

#[test]
fn numerals_parse_as_in_tonumber() {
    for (text, number) in [
        (" \t-12\x0b", Int(-12)),
        ("-9223372036854775808", Int(i64::MIN)),
        ("9223372036854775808", Float(TWO_63)),
        ("0x1ffffffffffffffff", Int(-1)),
        ("+.5e1", Float(5.0)),
        ("5.", Float(5.0)),
        ("0xA.8p-1", Float(5.25)),
        ("0x1.00000000000008p0", Float(1.0)),
        ("0x1.000000000000080000001p0", Float(1.0 + f64::EPSILON)),
        ("0x1.8p-1075", Float(5e-324)),
        ("0x1p-1075", Float(0.0)),
        ("0x1.fffffffffffff8p1023", Float(f64::INFINITY)),
    ] {
        assert_eq!(parse(text.as_bytes()), Some(number), "{text}");
    }
    for text in ["", " ", ".", "-", "--1", "1e", "1 2", "inf", "nan", "0x", "0x.", "0x1p", "0x1.2.3", "1\0"] {
        assert_eq!(parse(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn numbers_format_as_in_tostring() {
    assert_eq!(format(Int(i64::MIN), Dialect::Lua54).as_str(), "-9223372036854775808");
    for (float, text) in [
        (-0.0, "-0.0"),
        (0.1, "0.1"),
        (1.0 / 3.0, "0.33333333333333"),
        (0.999_999_999_999_999, "1.0"),
        (0.0001, "0.0001"),
        (0.000_012_5, "1.25e-05"),
        (1_234_567_890_123.25, "1234567890123.2"),
        (99_999_999_999_999.0, "99999999999999.0"),
        (99_999_999_999_999.5, "1e+14"),
        (TWO_63, "9.2233720368548e+18"),
        (5e-324, "4.9406564584125e-324"),
        (f64::NEG_INFINITY, "-inf"),
        (-f64::NAN, "-nan"),
    ] {
        assert_eq!(format(Float(float), Dialect::Lua54).as_str(), text);
    }
}
