//! `demo --serve`: the way in to the day's dashboard.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use gridtally_node::Home;
use gridtally_node::client::{Client, Endpoint};
use serde::Serialize;

use super::day::Day;
use crate::access::dir_flag;
use crate::commands::wallet::dashboard::{MOST_MINUTES, address_of, link};

#[derive(Serialize)]
pub(super) struct Dashboard {
    url: String,
    /// Sign-in links, by account.
    links: BTreeMap<String, String>,
    /// Where the keys are, for as long as the demo runs.
    dir: String,
    #[serde(skip)]
    pub text: String,
}

impl Dashboard {
    pub(super) async fn of(day: &Day, home: &Home) -> Result<Self> {
        let (url, client) = (address_of(home)?, Client::connect(&Endpoint::of(home)?).await?);
        let (mut links, mut text) = (BTreeMap::new(), format!("The dashboard is at {url} until Ctrl-C.\n"));
        for (account, sees) in [(Some("auditor"), "every page"), (day.first_member(), "what a member sees")] {
            let Some((account, key)) = day.founding.keys().iter().find(|(id, _)| Some(id.as_str()) == account) else {
                continue;
            };
            let token = client.sign_in(account, key.clone()).token(Duration::from_secs(60 * u64::from(MOST_MINUTES)));
            text += &format!("\nSign in as {account}, for {sees}:\n  {}\n", link(&url, &token));
            links.insert(account.clone(), link(&url, &token));
        }
        text += &format!(
            "\nThese links work for {MOST_MINUTES} minutes. For a new one, or another account's:\n  \
             gridtally wallet dashboard --as auditor{}",
            dir_flag(home.path())
        );
        Ok(Self { url, links, dir: home.path().display().to_string(), text })
    }
}
