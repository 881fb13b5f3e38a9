//! From text to a number.

use super::shift_to_nearest;
use crate::number::Number;

/// Reads a number as `tonumber` does: decimal or hexadecimal, with an optional sign and
/// surrounding white space.
pub fn parse(text: &[u8]) -> Option<Number> {
    let visible = |byte: &u8| !matches!(byte, b' ' | b'\t'..=b'\r');
    let text = &text[text.iter().position(visible)?..=text.iter().rposition(visible)?];
    let (negative, text) = split_sign(text);
    let magnitude = match text {
        [b'0', b'x' | b'X', digits @ ..] => parse_hexadecimal(digits)?,
        _ => parse_decimal(text, negative)?,
    };
    Some(match magnitude {
        Number::Int(int) if negative => Number::Int(int.wrapping_neg()),
        Number::Float(float) if negative => Number::Float(-float),
        _ => magnitude,
    })
}

/// As [`parse`], for a number that has `point` as its decimal point.
pub fn parse_with_point(text: &[u8], point: &[u8]) -> Option<Number> {
    let at = memchr::memmem::find(text, point)?;
    let mut dotted = Vec::new();
    dotted.try_reserve_exact(text.len()).ok()?;
    dotted.extend_from_slice(&text[..at]);
    dotted.push(b'.');
    dotted.extend_from_slice(&text[at + point.len()..]);
    parse(&dotted)
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

fn parse_decimal(text: &[u8], negative: bool) -> Option<Number> {
    // Rust's grammar is Lua's, but for a second sign and the words "inf" and "nan".
    if !matches!(text.first()?, b'0'..=b'9' | b'.') {
        return None;
    }
    let whole = text.iter().try_fold(0u64, |value, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        value.checked_mul(10)?.checked_add(digit.into())
    });
    match whole {
        Some(whole) if whole <= i64::MAX as u64 + u64::from(negative) => Some(Number::Int(whole as i64)),
        _ => str::from_utf8(text).ok()?.parse().ok().map(Number::Float),
    }
}

fn parse_hexadecimal(text: &[u8]) -> Option<Number> {
    let marker = text.iter().position(|byte| matches!(byte, b'p' | b'P'));
    let digits = &text[..marker.unwrap_or(text.len())];
    // An integer keeps its last digits and a float its first, and only the end shows which it is.
    let mut wrapped = 0u64;
    let mut mantissa = 0u64;
    let mut exponent = 0i64;
    let mut in_fraction = false;
    for &byte in digits {
        if byte == b'.' && !in_fraction {
            in_fraction = true;
            continue;
        }
        let digit = u64::from(char::from(byte).to_digit(16)?);
        wrapped = wrapped << 4 | digit;
        if mantissa >> 60 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            // Digits that do not fit only break ties.
            mantissa |= u64::from(digit != 0);
            exponent += 4;
        }
        exponent -= 4 * i64::from(in_fraction);
    }
    if digits.len() == usize::from(in_fraction) {
        return None;
    }
    match marker {
        Some(marker) => exponent += parse_exponent(&text[marker + 1..])?,
        None if !in_fraction => return Some(Number::Int(wrapped as i64)),
        None => {}
    }
    Some(Number::Float(nearest_float(mantissa, exponent)))
}

fn parse_exponent(text: &[u8]) -> Option<i64> {
    let (negative, digits) = split_sign(text);
    digits.first()?;
    let value = digits.iter().try_fold(0i64, |value, &byte| {
        Some((value * 10 + i64::from(char::from(byte).to_digit(10)?)).min(1 << 56))
    })?;
    Some(if negative { -value } else { value })
}

/// The float nearest to `mantissa * 2^exponent`.
fn nearest_float(mantissa: u64, exponent: i64) -> f64 {
    let Some(top_bit) = mantissa.checked_ilog2() else {
        return 0.0;
    };
    let magnitude = exponent + i64::from(top_bit);
    if !(-1075..=1023).contains(&magnitude) {
        return if magnitude > 0 { f64::INFINITY } else { 0.0 };
    }
    let last_place = (magnitude - 52).max(-1074);
    let significand = match last_place - exponent {
        excess @ 1.. => shift_to_nearest(mantissa.into(), excess as u32),
        lack => mantissa << -lack,
    };
    // The leading bit, and any carry from rounding, add to the exponent field.
    f64::from_bits((((last_place + 1074) as u64) << 52) + significand)
}
