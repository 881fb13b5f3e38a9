//! Clocks and calendars.

use std::ffi::c_int;

pub fn now() -> i64 {
    unsafe { libc::time(std::ptr::null_mut()) }
}

/// The processor time of the process, in whole microseconds as C's `clock` counts it.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    (time.tv_sec * 1_000_000 + time.tv_nsec / 1000) as f64 / 1e6
}

/// A broken-down time. Its zone name is null or the C library's own.
pub struct Date(libc::tm);

impl Date {
    fn blank() -> Self {
        // Zero is valid for every field.
        Self(unsafe { std::mem::zeroed() })
    }

    pub fn at(time: i64, utc: bool) -> Option<Self> {
        let mut date = Self::blank();
        let convert = if utc { libc::gmtime_r } else { libc::localtime_r };
        (!unsafe { convert(&time, &mut date.0) }.is_null()).then_some(date)
    }

    /// Normalises a local date, given as C counts year, month, day, hour, minute and second,
    /// and returns it with its time if it has one.
    pub fn local(parts: [c_int; 6], summer: Option<bool>) -> (Self, Option<i64>) {
        let Self(mut tm) = Self::blank();
        [tm.tm_year, tm.tm_mon, tm.tm_mday, tm.tm_hour, tm.tm_min, tm.tm_sec] = parts;
        tm.tm_isdst = summer.map_or(-1, c_int::from);
        let time = unsafe { libc::mktime(&mut tm) };
        (Self(tm), (time != -1).then_some(time))
    }

    /// The numeric fields, as Lua names and counts them.
    pub fn fields(&self) -> [(&'static str, i64); 8] {
        let tm = &self.0;
        [
            ("year", tm.tm_year, 1900),
            ("month", tm.tm_mon, 1),
            ("day", tm.tm_mday, 0),
            ("hour", tm.tm_hour, 0),
            ("min", tm.tm_min, 0),
            ("sec", tm.tm_sec, 0),
            ("yday", tm.tm_yday, 1),
            ("wday", tm.tm_wday, 1),
        ]
        .map(|(name, value, origin)| (name, i64::from(value) + origin))
    }

    pub fn is_summer(&self) -> Option<bool> {
        (self.0.tm_isdst >= 0).then_some(self.0.tm_isdst > 0)
    }

    /// Expands the C99 conversion at the start of `format`, which follows a `%`, into `room`.
    /// Returns the text and the length of the conversion.
    pub fn convert<'a>(&self, format: &[u8], room: &'a mut [u8; 250]) -> Option<(&'a [u8], usize)> {
        let length = match format {
            [b'E', letter, ..] if b"cCxXyY".contains(letter) => 2,
            [b'O', letter, ..] if b"deHImMSuUVwWy".contains(letter) => 2,
            [letter, ..] if b"aAbBcCdDeFgGhHIjmMnprRStTuUVwWxXyYzZ%".contains(letter) => 1,
            _ => return None,
        };
        let mut conversion = [b'%', 0, 0, 0];
        conversion[1..=length].copy_from_slice(&format[..length]);
        let written = unsafe {
            libc::strftime(room.as_mut_ptr().cast(), room.len(), conversion.as_ptr().cast(), &self.0)
        };
        Some((&room[..written], length))
    }
}
