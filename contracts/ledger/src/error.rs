//! The two ways in which the ledger says no.

use std::fmt::{self, Display};

use gridtally_model::Invalid;
use gridtally_proto::v1::{self, RefusalCode};

/// Why a transaction is refused. The ledger goes on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct Refusal {
    /// For programs.
    pub code: RefusalCode,
    /// For people: the cause, and what to do.
    pub message: String,
}

impl Refusal {
    /// A refusal with a code and a sentence.
    pub fn new(code: RefusalCode, message: impl Display) -> Self {
        Self { code, message: message.to_string() }
    }

    /// The code's name, such as `GATE_CLOSED`.
    pub fn name(&self) -> &'static str {
        self.code.as_str_name().trim_start_matches("REFUSAL_CODE_")
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.message)
    }
}

impl From<Refusal> for v1::Refusal {
    fn from(refusal: Refusal) -> Self {
        Self { code: refusal.code.into(), message: refusal.message }
    }
}

impl From<v1::Refusal> for Refusal {
    fn from(refusal: v1::Refusal) -> Self {
        Self { code: refusal.code(), message: refusal.message }
    }
}

/// Why a block cannot be applied at all.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The state cannot be read, or is not what this ledger wrote. The node must stop.
    #[error("the stored state is unsound: {0}")]
    Store(String),
    /// The block or genesis breaks a rule, and must get no vote.
    #[error("{0}")]
    Invalid(String),
}

/// What ends a rule early.
#[derive(Debug)]
pub(crate) enum Stop {
    Refused(Refusal),
    Fault(Fault),
}

pub(crate) type Ruling<T = ()> = Result<T, Stop>;

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Invalid> for Stop {
    fn from(invalid: Invalid) -> Self {
        Refusal::new(RefusalCode::InvalidValue, invalid).into()
    }
}

/// Separates a refusal, which is an answer, from a fault, which is not.
pub(crate) fn answer<T>(ruling: Ruling<T>) -> Result<Result<T, Refusal>, Fault> {
    match ruling {
        Ok(value) => Ok(Ok(value)),
        Err(Stop::Refused(refusal)) => Ok(Err(refusal)),
        Err(Stop::Fault(fault)) => Err(fault),
    }
}

/// A refusal with the named code and a formatted sentence.
macro_rules! refusal {
    ($code:ident, $($message:tt)+) => {
        $crate::Refusal::new(gridtally_proto::v1::RefusalCode::$code, format_args!($($message)+))
    };
}

/// Returns a refusal unless the condition holds.
macro_rules! ensure {
    ($holds:expr, $code:ident, $($message:tt)+) => {
        if !$holds {
            return Err($crate::error::refusal!($code, $($message)+).into());
        }
    };
}

pub(crate) use {ensure, refusal};
