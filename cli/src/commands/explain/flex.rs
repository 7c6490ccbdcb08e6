//! The offers, activations and deliveries behind a line of Flex.

use std::collections::BTreeMap;

use anyhow::Result;
use gridtally_proto::v1::{EntryStatus, LineKind, RecordKind, record::Kind};
use serde_json::json;

use super::{Inquiry, Section};
use crate::local::utc;
use crate::locale::{at, fixed, whole};

pub(super) async fn sections(inquiry: &Inquiry<'_>) -> Result<Vec<Section>> {
    let locale = &inquiry.wallet.locale;
    let mut offers =
        Section::new("offers", "Your reserved offers", [">No.", "When", "Terms", ">Standby price", "In block"]);
    let columns = ["Start", ">Offer", ">Price", ">kWh asked", ">kWh delivered", "In block"];
    let mut duties =
        Section::new("activations", "What was asked of your connection, and what its meter shows", columns);
    let (mut asked, mut measured) = (Vec::new(), BTreeMap::new());
    for (height, record) in
        inquiry.records_in_view(&[RecordKind::Flex, RecordKind::FlexActivated, RecordKind::Settled]).await?
    {
        match record {
            Kind::Flex(flex) if flex.status() == EntryStatus::Reserved => {
                let offer = flex.offer.unwrap_or_default();
                if (0..offer.intervals as usize).any(|interval| inquiry.in_view(locale.after(offer.start, interval))) {
                    let (terms, standby) =
                        (locale.flex_terms(&offer.terms), offer.terms.unwrap_or_default().standby_price_micro);
                    let json = json!({"id": flex.id, "terms": terms, "standby_price": whole(standby), "block": height});
                    offers.add(
                        json,
                        [
                            flex.id.to_string(),
                            locale.span(offer.start, offer.intervals),
                            terms,
                            fixed(standby, 4),
                            height.to_string(),
                        ],
                    );
                }
            }
            Kind::FlexActivated(duty) => {
                let sign = gridtally_model::Direction::from(duty.direction()).sign();
                let active = (0..duty.power_mw.len()).filter(|&interval| sign * duty.power_mw[interval] > 0);
                asked.extend(active.map(|at_| {
                    (
                        locale.after(duty.start, at_),
                        duty.connection.clone(),
                        duty.offer,
                        at(&duty.price_micro, at_),
                        height,
                    )
                }));
            }
            Kind::Settled(settled) => measured.extend((0..settled.quality.len()).map(|interval| {
                let energies = (at(&settled.flex_activated_mwh, interval), at(&settled.flex_delivered_mwh, interval));
                ((locale.after(settled.start, interval), settled.connection.clone()), energies)
            })),
            _ => {}
        }
    }
    asked.sort();
    for (start, connection, offer, price, height) in asked.into_iter().filter(|(start, ..)| inquiry.in_view(*start)) {
        let (wanted, delivered) = measured.get(&(start, connection)).copied().unwrap_or_default();
        let json = json!({
            "start": utc(start), "offer": offer, "price": whole(price), "asked_kwh": whole(wanted),
            "delivered_kwh": whole(delivered), "block": height,
        });
        duties.add(
            json,
            [
                locale.time.show(start),
                offer.to_string(),
                fixed(price, 4),
                fixed(wanted, 3),
                fixed(delivered, 3),
                height.to_string(),
            ],
        );
    }
    Ok(if inquiry.line.kind() == LineKind::FlexStandby { vec![offers] } else { vec![offers, duties] })
}
