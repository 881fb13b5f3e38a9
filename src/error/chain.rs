//! Errors that have causes.

use super::Error;
use std::fmt;

impl Error {
    /// The same error, with `context` and a colon before its message. Its kind, its traceback and the
    /// host's own error in it stay. Lua sees the new message, and no longer the value that it had raised.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let error = lua.load("error('no fuel', 0)").exec().unwrap_err().context("in the launch hook");
    /// assert_eq!(error.to_string(), "in the launch hook: no fuel");
    /// assert!(error.traceback().is_some());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[must_use]
    pub fn context(self, context: impl fmt::Display) -> Self {
        self.reworded(format!("{context}: {self}")).changed(|details| details.value = None)
    }

    /// The first `E` among the host's own error and its sources, however often they have passed through Lua.
    ///
    /// ```
    /// # use perilune::Error;
    /// let error = Error::external(anyhow::Error::new(std::fmt::Error).context("cannot render"));
    /// assert!(error.source_of_type::<std::fmt::Error>().is_some());
    /// ```
    pub fn source_of_type<E: std::error::Error + 'static>(&self) -> Option<&E> {
        let mut sources = std::iter::successors(std::error::Error::source(self), |error| error.source());
        // One of our own errors in the chain skips the error that it wraps, whose message it has.
        self.downcast_ref().or_else(|| {
            sources.find_map(|error| {
                error.downcast_ref().or_else(|| error.downcast_ref::<Self>()?.downcast_ref())
            })
        })
    }

    /// The message as a script sees it, which has no other way to the causes of an `anyhow` error.
    pub(crate) fn message_for_lua(&self) -> Vec<u8> {
        let mut message = self.message().to_vec();
        for cause in self.anyhow_causes() {
            message.extend_from_slice(format!(": {cause}").as_bytes());
        }
        message
    }
}

#[cfg(not(feature = "anyhow"))]
impl Error {
    fn anyhow_causes(&self) -> impl Iterator<Item = &dyn std::error::Error> {
        std::iter::empty()
    }

    pub(super) fn downcast_anyhow<E>(&self) -> Option<&E> {
        None
    }
}

#[cfg(feature = "anyhow")]
mod with_anyhow {
    use super::{Error, fmt};

    /// An `anyhow` error as a standard one. Its own conversion to a box would hide the type that is in it.
    #[derive(Debug)]
    struct Anyhow(anyhow::Error);

    impl fmt::Display for Anyhow {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "{}", self.0)
        }
    }

    impl std::error::Error for Anyhow {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            self.0.source()
        }
    }

    /// Keeps the chain: for the host as the error's sources, and for Lua in what `tostring` gives.
    ///
    /// ```
    /// use anyhow::Context;
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let port = lua.create_function(|_, text: String| Ok(text.parse::<u16>().context("bad port")?))?;
    /// let seen: String = lua.load("return tostring(select(2, pcall(..., 'x')))").call(&port)?;
    /// assert_eq!(seen, "bad port: invalid digit found in string");
    /// let error = anyhow::Error::new(port.call::<u16>(&mut lua, "x").unwrap_err());
    /// assert_eq!(format!("{error:#}"), seen);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    impl From<anyhow::Error> for Error {
        fn from(error: anyhow::Error) -> Self {
            // Only the outermost layer is asked, since a downcast of the whole would skip its context.
            let outermost: &(dyn std::error::Error + 'static) = error.as_ref();
            outermost.downcast_ref::<Self>().cloned().unwrap_or_else(|| Self::external(Anyhow(error)))
        }
    }

    impl Error {
        fn anyhow(&self) -> Option<&anyhow::Error> {
            Some(&self.0.cause.as_deref()?.downcast_ref::<Anyhow>()?.0)
        }

        pub(super) fn anyhow_causes(&self) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
            self.anyhow().into_iter().flat_map(|error| error.chain().skip(1))
        }

        pub(in crate::error) fn downcast_anyhow<E: std::error::Error + 'static>(&self) -> Option<&E> {
            self.anyhow()?.chain().next()?.downcast_ref()
        }
    }
}
