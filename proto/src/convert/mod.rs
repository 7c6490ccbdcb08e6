//! Conversions between messages and the model.

mod case;
mod network;
mod outcome;
mod terms;

use gridtally_model::{self as model, Invalid, Series};

pub use self::terms::{flex_offer, order};
use crate::v1;

/// Pairs the variants of a model enum with those of the message enum of the same meaning.
macro_rules! same_variants {
    ($model:ident, $message:ident, [$($variant:ident),+]) => {
        impl From<model::$model> for v1::$message {
            fn from(value: model::$model) -> Self {
                match value { $(model::$model::$variant => Self::$variant),+ }
            }
        }

        impl From<v1::$message> for model::$model {
            fn from(value: v1::$message) -> Self {
                match value { $(v1::$message::$variant => Self::$variant),+ }
            }
        }
    };
}

same_variants!(NetworkKind, NetworkKind, [Dc, DcBipolar, Ac, AcThreePhase]);
same_variants!(Terminal, Terminal, [All, PositiveNeutral, NeutralNegative, PoleToPole, A, B, C]);
same_variants!(Direction, Direction, [Up, Down]);
same_variants!(Design, Design, [Nodal, Peer, Community, Flex]);
same_variants!(Status, OutcomeStatus, [GaveUp, Cleared, Violated]);
same_variants!(
    LimitKind,
    LimitKind,
    [
        Import,
        Export,
        LineCurrent,
        LinePowerFrom,
        LinePowerTo,
        VoltageLow,
        VoltageHigh,
        DeviceCurrent,
        Shortage,
        Surplus,
        StateOfCharge,
        FlexRequest,
        Undeliverable
    ]
);

/// Reads an enum field. Prost's own getters would turn an unknown number into the default.
fn variant<Message: TryFrom<i32>, Model: From<Message>>(field: &str, number: i32) -> Result<Model, Invalid> {
    Message::try_from(number).map(Model::from).map_err(|_| Invalid::new(field, format!("{number} is no known value")))
}

fn number<Message: Into<i32>>(value: impl Into<Message>) -> i32 {
    value.into().into()
}

fn present<'a, T>(field: &str, value: &'a Option<T>) -> Result<&'a T, Invalid> {
    value.as_ref().ok_or_else(|| Invalid::new(field, "is missing"))
}

fn counts<T: Copy + Into<i64>>(values: &[T]) -> Vec<i64> {
    values.iter().map(|&value| value.into()).collect()
}

fn quantities<T: From<i64>>(counts: &[i64]) -> Vec<T> {
    counts.iter().map(|&count| count.into()).collect()
}

fn series<T: From<i64> + Default>(counts: &[i64]) -> Series<T> {
    if counts.is_empty() { Series::default() } else { quantities(counts).into() }
}

fn each<'a, A, B: TryFrom<&'a A, Error = Invalid>>(messages: &'a [A]) -> Result<Vec<B>, Invalid> {
    messages.iter().map(B::try_from).collect()
}
