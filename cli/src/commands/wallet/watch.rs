//! `wallet watch`

use anyhow::{Result, ensure};
use futures::StreamExt;
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, RecordKind};

use crate::access::{Wallet, filter};

#[derive(clap::Args)]
#[command(after_help = "With --json it prints one object a line. Each record is proven before it is shown.")]
pub(super) struct Args {
    /// Only these kinds, such as fill,flex_activated
    #[arg(long, value_delimiter = ',', value_parser = record_kind)]
    kind: Vec<RecordKind>,
    /// All that you may see, public records included
    #[arg(long)]
    all: bool,
    /// Go on after this record's "cursor" in the JSON; 0 starts from the first block [default: now]
    #[arg(long, value_name = "CURSOR", value_parser = cursor)]
    after: Option<pb::Cursor>,
    /// Stop after this many records
    #[arg(long, value_name = "N")]
    count: Option<usize>,
}

fn record_kind(text: &str) -> Result<RecordKind, String> {
    let known = || (1..100).filter_map(|number| RecordKind::try_from(number).ok());
    let kind = known().find(|kind| crate::locale::snake(kind) == text.replace('-', "_"));
    kind.ok_or_else(|| format!("expected one of {}", crate::describe::names(known()).join(", ")))
}

/// `212.3`; a height alone means all of that block.
fn cursor(text: &str) -> Result<pb::Cursor, String> {
    let (height, index) = text.split_once('.').map_or((text, Ok(u32::MAX)), |(height, index)| (height, index.parse()));
    let cursor = height.parse().ok().zip(index.ok()).map(|(height, index)| pb::Cursor { height, index });
    cursor.ok_or_else(|| "expected a cursor such as 212.3, or a block's height".into())
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (wanted, locale) = (filter(if self.all { "" } else { wallet.account() }, &self.kind), &wallet.locale);
        // A car or a battery may be steered by this stream, so it waits out any outage of the node.
        let session = wallet.tireless();
        let mut events = session.events(wanted.clone(), self.after).await?.take(self.count.unwrap_or(usize::MAX));
        wallet.out.note(format_args!("Watching as {}; Ctrl-C stops.", wallet.account()));
        let (mut proven, mut last) = (Vec::new(), None);
        while let Some(event) = events.next().await.transpose()? {
            let pb::Cursor { height, index } = event.cursor.unwrap_or_default();
            if last.is_none_or(|(last_height, _)| last_height != height) {
                proven = session
                    .records(pb::RecordFilter { from_height: height, to_height: height, ..wanted.clone() })
                    .await?;
            }
            let is_new = last.replace((height, index)) < Some((height, index));
            ensure!(is_new && proven.contains(&event), ClientError::Untrusted("it has no proof of an event".into()));
            wallet.out.stream(&locale.event(&event), || locale.event_line(&event))?;
        }
        Ok(())
    }
}
