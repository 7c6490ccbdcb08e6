//! What the pages fetch. Each route only reshapes what [`crate::api`] answers, which decides who may see what.

use gridtally_proto::v1::{self as pb, RecordKind};
use serde::Deserialize;
use serde_json::{Value, json};

use super::json::{self, list, of};
use crate::api::access::{BOOKS, EVERYTHING, GRID};
use crate::api::{Api, ApiError, Reader};
use crate::limits::MAX_PAGE_SIZE;

const ROWS: u32 = 25;
const MOST_ROWS: u32 = 200;

/// The parameters of all routes. Each takes those that it needs.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Asked {
    day: Option<i32>,
    account: String,
    auction: Option<u64>,
    start: i64,
    pub(super) height: Option<u64>,
    /// Names such as `verdict`, with commas between.
    kinds: String,
    /// With `after_index`, the cursor of the page before.
    after_height: Option<u64>,
    after_index: u32,
    rows: Option<u32>,
    hash: String,
}

impl Asked {
    fn rows(&self) -> u32 {
        self.rows.unwrap_or(ROWS).clamp(1, MOST_ROWS)
    }
}

type Answer = Result<Value, ApiError>;
pub(crate) type Route = fn(&Api, &Reader, Asked) -> Answer;

/// The route that first waits for a block above `height`.
pub(super) const NEWS: &str = "news";

/// Everything under `/data/`.
pub(crate) const ROUTES: [(&str, Route); 12] = [
    ("session", session),
    (NEWS, news),
    ("day", day),
    ("feeder", |api, reader, asked| Ok(json!(api.feeder(reader, asked.auction)?))),
    ("flow", |api, reader, asked| Ok(json!(api.flow(reader, asked.auction.unwrap_or(0), asked.start)?))),
    ("members", members),
    ("member", member),
    ("operator", operator),
    ("blocks", blocks),
    ("records", records),
    ("auction", |api, reader, asked| {
        Ok(json!(api.auction_result(reader, asked.auction.unwrap_or(0))?.as_ref().map(of)))
    }),
    ("find", |api, reader, asked| Ok(json!(api.find(reader, &asked.hash, asked.height.unwrap_or(0))?))),
];

fn session(api: &Api, reader: &Reader, _: Asked) -> Answer {
    Ok(json!({
        "account": of(&reader.account),
        "expires_ms": reader.expires_ms,
        "sees": {"grid": reader.has(GRID), "books": reader.has(BOOKS), "everything": reader.has(EVERYTHING)},
        "community": of(&api.community(reader, pb::GetCommunityRequest {})?),
        "status": of(&api.shared.status()),
        "today": api.today()?,
    }))
}

fn news(api: &Api, _: &Reader, _: Asked) -> Answer {
    Ok(json!({"status": of(&api.shared.status()), "today": api.today()?}))
}

fn day(api: &Api, reader: &Reader, asked: Asked) -> Answer {
    let day = api.day(reader, asked.day)?;
    Ok(json!({
        "number": day.number,
        "is_island": day.is_island,
        "intervals": day.intervals,
        "violations": pairs(&day.violations),
        "gave_up": day.gave_up,
    }))
}

fn pairs<K: serde::Serialize, M: json::Described>(pairs: &[(K, M)]) -> Value {
    pairs.iter().map(|(key, message)| json!([key, of(message)])).collect()
}

fn members(api: &Api, reader: &Reader, _: Asked) -> Answer {
    let (mut accounts, mut after) = (Vec::new(), String::new());
    loop {
        let page = api.accounts(reader, pb::ListAccountsRequest { page_size: MAX_PAGE_SIZE as u32, after })?;
        accounts.extend(page.accounts);
        after = page.next;
        if after.is_empty() {
            return Ok(list(&accounts));
        }
    }
}

fn member(api: &Api, reader: &Reader, asked: Asked) -> Answer {
    let member = api.member_day(reader, asked.account, asked.day)?;
    Ok(json!({
        "state": of(&member.state),
        "intervals": member.intervals,
        "orders": list(&member.orders),
        "flex": list(&member.flex),
        "fills": list(&member.fills),
        "activations": list(&member.activations),
        "settled": pairs(&member.settled),
    }))
}

fn operator(api: &Api, reader: &Reader, asked: Asked) -> Answer {
    let operator = api.operator_day(reader, asked.day)?;
    Ok(json!({
        "charges_micro": operator.charges_micro,
        "payers": operator.payers,
        "activations": pairs(&operator.activations),
        "settled": pairs(&operator.settled),
        "balance": of(&operator.balance),
        "flex": operator.flex.as_ref().map(of),
    }))
}

fn blocks(api: &Api, reader: &Reader, asked: Asked) -> Answer {
    let (from_height, page_size) = (asked.height.unwrap_or(0), asked.rows());
    Ok(of(&api.blocks(reader, pb::ListBlocksRequest { from_height, newest_first: true, page_size })?))
}

/// The newest first; or one block's, in their order. A verdict comes with the name of its transaction's action.
fn records(api: &Api, reader: &Reader, asked: Asked) -> Answer {
    let kind = |name: &str| {
        let kind = RecordKind::from_str_name(&format!("RECORD_KIND_{}", name.to_uppercase()));
        kind.map(i32::from).ok_or_else(|| ApiError::Invalid(format!("{name:.40?} is no kind of record")))
    };
    let kinds = asked.kinds.split_terminator(',').map(kind).collect::<Result<_, _>>()?;
    let (height, page_size) = (asked.height.unwrap_or(0), asked.rows());
    let filter = pb::RecordFilter {
        account: asked.account,
        kinds,
        from_height: height,
        to_height: height,
        ..Default::default()
    };
    let after = asked.after_height.map(|height| pb::Cursor { height, index: asked.after_index });
    let page = api.records(
        reader,
        pb::ListRecordsRequest { filter: Some(filter), newest_first: height == 0, page_size, after },
    )?;
    let row = |(event, transaction): (&pb::Event, Option<pb::Transaction>)| {
        let mut row = of(event);
        row["action"] = json!(transaction.and_then(|transaction| json::choice(&transaction.action?)));
        row
    };
    let events: Value = page.events.iter().zip(api.transactions_behind(&page.events)?).map(row).collect();
    Ok(json!({"events": events, "next": page.next.as_ref().map(of)}))
}
