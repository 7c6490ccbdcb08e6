//! Bad input is refused with a named code, and changes nothing.

use gridtally_ledger::{Admission, Step, admit, check, found, sign};
use gridtally_proto::v1::{self, RefusalCode, action::Kind, order_terms};
use prost::Message;
use rand::{Rng, SeedableRng};

use crate::say::*;
use crate::town::{Town, genesis, key};

fn small_order() -> Kind {
    order("c1", time("10-01 10:00"), 4, buy(1.0, 0.3))
}

#[test]
fn the_envelope_is_checked_without_state() {
    let id = Town::new(1).id;
    let good = sign(&id, &key("home1"), "home1", 0, 0, small_order());
    let code = |signed| check(&id, signed).unwrap_err().code;
    assert_eq!(code(sign(&[7; 32], &key("home1"), "home1", 0, 0, small_order())), RefusalCode::WrongLedger);
    assert_eq!(code(v1::SignedTransaction { signature: vec![1; 64], ..good.clone() }), RefusalCode::BadSignature);
    assert_eq!(code(v1::SignedTransaction { body: vec![0; 3 << 20], ..good.clone() }), RefusalCode::TooLarge);
    let unknown_field = [good.body.as_slice(), &[15 << 3, 1]].concat();
    assert_eq!(code(v1::SignedTransaction { body: unknown_field, ..good.clone() }), RefusalCode::Malformed);
    let newer = v1::Transaction { version: 2, ..v1::Transaction::decode(&*good.body).unwrap() }.encode_to_vec();
    assert_eq!(code(v1::SignedTransaction { body: newer, ..good.clone() }), RefusalCode::UnsupportedVersion);
    for at in 0..good.body.len() {
        let mut flipped = good.clone();
        flipped.body[at] ^= 1;
        assert!(check(&id, flipped).is_err(), "byte {at}");
    }
}

#[test]
fn a_wrong_signer_nonce_or_expiry_keeps_a_transaction_out_of_blocks() {
    let mut town = Town::new(2);
    let used = town.signed("home1", "home1", 0, small_order());
    town.act("home1", small_order());
    let expired = check(&town.id, sign(&town.id, &key("home1"), "home1", 1, 1_000, small_order())).unwrap();
    let early = town.signed("home1", "home1", 2, small_order());
    assert_eq!(admit(&town.state, 0, &early).unwrap(), Admission::Waits(2));
    let cases = [
        (town.signed("nobody", "nobody", 0, small_order()), RefusalCode::UnknownAccount),
        (town.signed("home1", "home2", 0, small_order()), RefusalCode::WrongKey),
        (used, RefusalCode::WrongNonce),
        (early, RefusalCode::WrongNonce),
        (expired, RefusalCode::Expired),
    ];
    let (empty, _) = town.execute(None, &[]).unwrap();
    for (transaction, code) in cases {
        let (applied, steps) = town.execute(None, &[transaction]).unwrap();
        assert!(matches!(&steps[0], Step::Excluded(refusal) if refusal.code == code), "{steps:?}");
        assert_eq!(applied, empty);
    }
}

#[test]
fn orders_are_bound_by_role_gate_connection_and_credit() {
    let mut town = Town::new(2);
    let at = |start, intervals, terms| order("c1", time(start), intervals, terms);
    town.refuses("dso", small_order(), RefusalCode::WrongRole);
    town.refuses("home1", Kind::PublishPrices(prices(time("10-02 00:00"), &[0.1], &[0.1])), RefusalCode::WrongRole);
    town.refuses("home2", small_order(), RefusalCode::NotYours);
    let message = town.refuses("home1", at("10-01 08:00", 4, buy(1.0, 0.3)), RefusalCode::GateClosed);
    assert_eq!(message, "the gate for 2025-10-01 08:00 has closed; start at 2025-10-01 08:15 or later");
    town.refuses("home1", at("10-01 10:05", 4, buy(1.0, 0.3)), RefusalCode::InvalidValue);
    town.refuses("home1", at("10-20 10:00", 4, buy(1.0, 0.3)), RefusalCode::TooEarly);
    town.refuses("home1", at("10-01 10:00", 400, buy(1.0, 0.3)), RefusalCode::TooLarge);
    town.refuses("home1", at("10-01 10:00", 4, buy(-1.0, 0.3)), RefusalCode::InvalidValue);
    let huge = v1::Bid { max_mw: vec![i64::MAX], price_micro: vec![i64::MIN], ..Default::default() };
    town.refuses("home1", at("10-01 10:00", 4, terms(order_terms::Kind::Buy(huge))), RefusalCode::InvalidValue);
    town.refuses("manager", payment("home1", v1::PaymentKind::Deposit, 8e12, "x"), RefusalCode::Overflow);

    // What has traded and what is still open both count against the connection's 17 kW in and 10 kW out.
    town.act("home1", at("10-01 10:00", 4, fixed(8.0)));
    town.act("home1", at("10-01 10:45", 4, buy(8.0, 0.01)));
    let message = town.refuses("home1", at("10-01 10:00", 4, buy(2.0, 0.3)), RefusalCode::ConnectionLimit);
    assert!(message.contains("18 kW at 2025-10-01 10:45"), "{message}");
    town.refuses("home1", at("10-01 12:00", 4, sell(11.0, 0.3)), RefusalCode::ConnectionLimit);

    // Of 100 in credit, 2.40 is spent and 0.08 is held by the open order.
    town.act("home1", at("10-02 10:00", 4, buy(10.0, 9.0)));
    let message = town.refuses("home1", at("10-02 12:00", 4, buy(1.0, 8.0)), RefusalCode::CreditLimit);
    assert!(message.contains("8.00 EUR, and 7.52 EUR"), "{message}");
    town.act("manager", payment("home1", v1::PaymentKind::Deposit, 0.48, "top-up"));
    town.act("home1", at("10-02 12:00", 4, buy(1.0, 8.0)));
}

#[test]
fn no_order_names_a_price_beyond_the_cap() {
    let mut town = Town::with_rules(1, |rules| rules.price_cap_micro = price(2.0));
    let at = |terms| order("c1", time("10-01 10:00"), 1, terms);
    let mut sloped = gridtally_proto::order(&sell(4.0, 1.0), 1).unwrap();
    let gridtally_model::OrderKind::Sell(bid) = &mut sloped.kind else { unreachable!() };
    bid.slope = "0.3".parse().unwrap();
    for terms in [sell(4.0, 2.01), buy(0.0, -2.01), car(1.0, 1.0, 3.0), (&sloped).into()] {
        assert!(town.refuses("home1", at(terms), RefusalCode::InvalidValue).contains("price cap is 2;"));
    }
    town.act("home1", at(sell(4.0, 2.0)));
}

#[test]
fn reactive_power_counts_against_the_connection_and_premiums_against_credit() {
    use gridtally_model::{Premium, Reactive, Series};
    let mut town = Town::new(1);
    let with = |terms, change: &dyn Fn(&mut gridtally_model::Order)| {
        let mut changed = gridtally_proto::order(&terms, 16).unwrap();
        change(&mut changed);
        order("c1", time("10-02 10:00"), 16, (&changed).into())
    };
    let kvar = |text: &str| {
        let size = Series::constant(text.parse().unwrap());
        with(buy(0.0, 0.0), &|order| order.reactive = Reactive::Range { min: size.clone(), max: size.clone() })
    };
    town.refuses("home1", kvar("-17.001"), RefusalCode::ConnectionLimit);
    town.act("home1", kvar("10"));
    // At a power factor of 0.6, 6 kW bring 8 kvar.
    let lagging = with(buy(6.0, 0.0), &|order| order.reactive = Reactive::PowerFactor("0.6".parse().unwrap()));
    assert!(town.refuses("home1", lagging, RefusalCode::ConnectionLimit).contains("18 kvar"));

    let premium = Premium { partner: "friend".into(), price: "5".parse().unwrap() };
    let generous = with(buy(6.0, 0.0), &|order| order.preferences.premiums = vec![premium.clone()]);
    assert!(town.refuses("home1", generous, RefusalCode::CreditLimit).contains("120.00 EUR"));
}

#[test]
fn one_member_cannot_fill_the_book_or_keep_the_nodes_solving() {
    let mut town = Town::with_rules(1, |rules| (rules.open_orders_per_account, rules.orders_per_hour) = (2, 3));
    let resting = || order("c1", time("10-01 20:00"), 1, buy(1.0, 0.01));
    let first = town.act("home1", resting());
    let second = town.act("home1", resting());
    town.refuses("home1", resting(), RefusalCode::TooManyOrders);
    town.act("home1", Kind::Cancel(v1::Cancel { id: first }));
    town.act("home1", Kind::Cancel(v1::Cancel { id: second }));
    town.act("home1", resting());
    town.refuses("home1", resting(), RefusalCode::TooManyOrders);
    town.wait_until(time("10-01 09:00"));
    town.act("home1", resting());
}

#[test]
fn a_network_must_be_connected_and_hold_every_connection() {
    let mut town = Town::new(3);
    let mut split = street(3, None);
    split.network.as_mut().unwrap().lines.remove(1);
    let message = town.refuses("dso", Kind::SetNetwork(split), RefusalCode::InvalidNetwork);
    assert!(message.contains("bus \"2\": is disconnected"), "{message}");
    let message = town.refuses("dso", Kind::SetNetwork(street(2, None)), RefusalCode::InvalidNetwork);
    assert!(message.contains("connection c3"), "{message}");
}

#[test]
fn readings_must_be_past_plausible_and_the_agents_own() {
    let mut town = Town::new(1);
    town.act("manager", Kind::Admit(crate::town::account("other", v1::Role::Meter)));
    town.refuses("meter", readings("m1", time("10-01 07:45"), &[1, 1]), RefusalCode::TooEarly);
    town.refuses("meter", readings("m1", time("09-30 23:45"), &[1, 1]), RefusalCode::TooLate);
    town.refuses("meter", readings("m1", time("10-01 07:00"), &[1, 250_000]), RefusalCode::ConnectionLimit);
    town.refuses("meter", readings("m9", time("10-01 07:00"), &[1]), RefusalCode::NotFound);
    town.refuses("other", readings("m1", time("10-01 07:00"), &[1]), RefusalCode::NotYours);
}

#[test]
fn a_bad_genesis_names_its_fault() {
    let fault = |change: fn(&mut v1::Genesis)| {
        let mut genesis = genesis(2);
        change(&mut genesis);
        found(&genesis.encode_to_vec()).unwrap_err().to_string()
    };
    assert!(fault(|it| it.version = 2).contains("format is 2"));
    assert!(fault(|it| it.interval_minutes = 7).contains("7 minutes"));
    assert!(fault(|it| it.validators.clear()).contains("no validator"));
    assert!(fault(|it| it.accounts[1].public_key = it.accounts[0].public_key.clone()).contains("account \"dso\""));
    assert!(fault(|it| drop(it.setup.remove(0))).contains("setup action 0"));
}

/// Replaces one number anywhere in an encoded message with an extreme, or returns false if it found none.
fn spoil(bytes: &mut Vec<u8>, rng: &mut impl Rng) -> bool {
    use prost::encoding::{WireType, decode_key, decode_varint, encode_key, encode_varint};
    let (mut rest, mut fields) = (bytes.as_slice(), Vec::new());
    while !rest.is_empty() {
        let (Ok((tag, wire)), Ok(value)) = (decode_key(&mut rest), decode_varint(&mut rest)) else { return false };
        let nested = (wire == WireType::LengthDelimited).then_some(value as usize);
        let Some((inner, after)) = rest.split_at_checked(nested.unwrap_or(0)) else { return false };
        fields.push((tag, value, nested.map(|_| inner.to_vec())));
        rest = after;
    }
    let extremes = [
        1,
        2,
        99,
        1 << 31,
        (1 << 31) - 1,
        u32::MAX.into(),
        1 << 40,
        1 << 62,
        (1 << 63) - 1,
        1 << 63,
        u64::MAX - 1,
        u64::MAX,
    ];
    let (extreme, count) = (extremes[rng.gen_range(0..extremes.len())], fields.len().max(1));
    match fields.get_mut(rng.gen_range(0..count)) {
        None => return false,
        Some((_, value, None)) => *value = extreme,
        // What is no message is a packed list or text.
        Some((_, _, Some(inner))) => {
            if !spoil(inner, rng) {
                inner.clear();
                encode_varint(extreme, inner);
            }
        }
    }
    bytes.clear();
    for (tag, value, inner) in fields {
        encode_key(tag, if inner.is_some() { WireType::LengthDelimited } else { WireType::Varint }, bytes);
        encode_varint(inner.as_ref().map_or(value, |inner| inner.len() as u64), bytes);
        bytes.extend(inner.unwrap_or_default());
    }
    true
}

#[test]
fn no_extreme_number_in_any_action_stops_the_ledger() {
    let mut town = Town::new(3);
    town.act("dso", Kind::SetNetwork(street(3, None)));
    town.wait_until(time("10-02 08:00"));
    let (mut rng, mut applied) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0);
    for _ in 0..6_000 {
        let (account, action) = crate::histories::any_action(&town, &mut rng);
        let mut bytes = v1::Action { kind: Some(action) }.encode_to_vec();
        spoil(&mut bytes, &mut rng);
        let Some(action) = v1::Action::decode(&*bytes).ok().and_then(|action| action.kind) else { continue };
        let (block, steps) = town.execute(None, &[town.signed(&account, &account, 0, action)]).unwrap();
        if matches!(steps[0], Step::Applied(_)) {
            let mut after = town.clone();
            after.commit(block);
            after.view().pending_auction().unwrap();
            after.view().next_work_ms().unwrap();
            applied += 1;
        }
    }
    assert!(applied > 300, "only {applied} spoilt actions got as far as being applied");
}
