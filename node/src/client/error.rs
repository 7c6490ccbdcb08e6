//! Why a call failed.

use std::error::Error;

use gridtally_ledger::Refusal;
use gridtally_proto::v1::RefusalCode;
use tonic::Code;

use crate::answer::REFUSAL_HEADER;

/// Why a call failed. A refused transaction is no error: it has an answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The node is not there, is stopping, or failed the TLS handshake.
    #[error("cannot reach the node: {0}")]
    Unreachable(String),
    /// The account is unknown, its key is not the current one, or its roles do not allow the call.
    #[error("{0}")]
    Denied(String),
    /// What was asked for does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The request or the endpoint makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// The ledger's rules refuse the question, as when a closed period is previewed.
    #[error(transparent)]
    Refused(Refusal),
    /// The caller or the node is at a limit.
    #[error("{0}")]
    Busy(String),
    /// The node's answer fails its proof.
    #[error("the node cannot be believed: {0}")]
    Untrusted(String),
    /// What was waited for did not happen in time.
    #[error("gave up waiting: {0}")]
    TimedOut(String),
    /// The node failed.
    #[error("the node failed: {0}")]
    Failed(String),
}

impl ClientError {
    /// Whether the same call may succeed in a moment.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Busy(_))
    }
}

/// The innermost cause: tonic's own layers say little more than "transport error".
pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}

impl From<tonic::Status> for ClientError {
    fn from(status: tonic::Status) -> Self {
        if let Some(source) = status.source() {
            return Self::Unreachable(root_cause(source));
        }
        // A node's words end up on a terminal.
        let message = status.message().replace(char::is_control, " ");
        let refused = status.metadata().get(REFUSAL_HEADER).and_then(|name| name.to_str().ok());
        if let Some(code) = refused.and_then(RefusalCode::from_str_name) {
            // The status puts the code's name before the sentence.
            return Self::Refused(Refusal::new(code, message.split_once(": ").map_or(&*message, |(_, why)| why)));
        }
        match status.code() {
            Code::Unavailable | Code::Cancelled | Code::DeadlineExceeded | Code::Unknown => Self::Unreachable(message),
            Code::Unauthenticated | Code::PermissionDenied => Self::Denied(message),
            Code::NotFound => Self::NotFound(message),
            Code::InvalidArgument | Code::OutOfRange | Code::FailedPrecondition => Self::Invalid(message),
            Code::ResourceExhausted => Self::Busy(message),
            _ => Self::Failed(message),
        }
    }
}
