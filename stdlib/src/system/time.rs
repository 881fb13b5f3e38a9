//! Clocks and calendars.

use std::ffi::c_int;
use std::num::TryFromIntError;

use super::target;

pub fn now() -> i64 {
    // SAFETY: null asks for the result alone.
    unsafe { libc::time(std::ptr::null_mut()) }
}

/// What `os.time` makes of a field of a date table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Required,
    Default(i64),
    /// It follows from the others.
    Ignored,
}

/// A numeric field of a date table.
pub struct DateField {
    pub name: &'static str,
    pub input: Input,
    /// Lua's number for what C counts as zero.
    origin: i64,
    member: fn(&mut libc::tm) -> &mut c_int,
}

/// In the order in which metamethods see them read and written.
pub const DATE_FIELDS: [DateField; 8] = [
    DateField { name: "year", input: Input::Required, origin: 1900, member: |tm| &mut tm.tm_year },
    DateField { name: "month", input: Input::Required, origin: 1, member: |tm| &mut tm.tm_mon },
    DateField { name: "day", input: Input::Required, origin: 0, member: |tm| &mut tm.tm_mday },
    DateField { name: "hour", input: Input::Default(12), origin: 0, member: |tm| &mut tm.tm_hour },
    DateField { name: "min", input: Input::Default(0), origin: 0, member: |tm| &mut tm.tm_min },
    DateField { name: "sec", input: Input::Default(0), origin: 0, member: |tm| &mut tm.tm_sec },
    DateField { name: "yday", input: Input::Ignored, origin: 1, member: |tm| &mut tm.tm_yday },
    DateField { name: "wday", input: Input::Ignored, origin: 1, member: |tm| &mut tm.tm_wday },
];

/// A broken-down time. Its zone name is null or the C library's own.
pub struct Date(libc::tm);

impl Date {
    pub fn blank() -> Self {
        // SAFETY: zero is valid for every field.
        Self(unsafe { std::mem::zeroed() })
    }

    pub fn at(time: i64, utc: bool) -> Option<Self> {
        let mut date = Self::blank();
        target::break_down(time, utc, &mut date.0).then_some(date)
    }

    /// A field, as Lua counts it.
    #[inline]
    pub fn get(&self, field: &DateField) -> i64 {
        let mut copy = self.0;
        i64::from(*(field.member)(&mut copy)) + field.origin
    }

    /// Sets a field, if C can hold the value. It need not be in the calendar's range.
    #[inline]
    pub fn set(&mut self, field: &DateField, value: i64) -> Result<(), TryFromIntError> {
        *(field.member)(&mut self.0) = value.saturating_sub(field.origin).try_into()?;
        Ok(())
    }

    /// Takes the fields as a local date, brings them into range, and gives its time if it has one.
    pub fn normalize(&mut self, is_summer: Option<bool>) -> Option<i64> {
        self.0.tm_isdst = is_summer.map_or(-1, c_int::from);
        // SAFETY: the date's zone name is null or the library's own, and its numbers may be any.
        let time = unsafe { target::mktime(&mut self.0) };
        (time != -1).then_some(time)
    }

    pub fn is_summer(&self) -> Option<bool> {
        (self.0.tm_isdst >= 0).then_some(self.0.tm_isdst > 0)
    }

    /// Expands the conversion at the start of `format`, which follows a `%`, into `room`.
    /// Returns the text and the length of the conversion.
    pub fn convert<'a>(&self, format: &[u8], room: &'a mut [u8; 250]) -> Option<(&'a [u8], usize)> {
        let &(prefix, _) = target::DATE_CONVERSIONS.iter().find(|(prefix, letters)| {
            format
                .strip_prefix(*prefix)
                .and_then(<[u8]>::first)
                .is_some_and(|letter| letters.contains(letter))
        })?;
        let length = prefix.len() + 1;
        let mut conversion = [b'%', 0, 0, 0];
        conversion[1..=length].copy_from_slice(&format[..length]);
        // SAFETY: the conversion is terminated and one that the library knows, and the size is the room's.
        let written = unsafe {
            target::strftime(room.as_mut_ptr().cast(), room.len(), conversion.as_ptr().cast(), &self.0)
        };
        Some((&room[..written], length))
    }
}
