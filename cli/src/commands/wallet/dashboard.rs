//! `wallet dashboard`: a link that signs the account in to the dashboard for a short while.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gridtally_node::Home;
use gridtally_node::limits::MAX_TOKEN_LIFETIME;
use serde_json::json;
use tonic::transport::Uri;

use crate::access::{Access, Place, Settings};
use crate::exit::usage;
use crate::locale::count;
use crate::output::Output;

/// A minute under what nodes accept, for clocks that differ.
pub(crate) const MOST_MINUTES: u32 = (MAX_TOKEN_LIFETIME.as_secs() / 60 - 1) as u32;
/// How far above the API's port a node's HTTP port lies, unless its operator has moved it.
const PORT_OFFSET: u16 = 2;

#[derive(clap::Args)]
#[command(after_help = "Whoever has the link can read what the account can until it expires, but can sign nothing.")]
pub(crate) struct Args {
    /// How long the link works, in minutes
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_MINUTES)))]
    minutes: u32,
    /// The dashboard's address [default: from the directory's node.toml, or two ports above the node's]
    #[arg(long, env = "GRIDTALLY_DASHBOARD")]
    url: Option<String>,
}

pub(super) async fn run(args: Args, access: &Access, out: Output) -> Result<()> {
    let place = &access.place;
    let named = args.url.as_deref().map(|url| checked(url, place.allow_plaintext)).transpose()?;
    let wallet = access.open("", out).await?;
    let address = named.map_or_else(|| usual_address(place), Ok)?;
    let lifetime = Duration::from_secs(60 * u64::from(args.minutes));
    let url = link(&address, &wallet.session.token(lifetime));
    let expires = crate::local::utc(jiff::Timestamp::now().as_second() + lifetime.as_secs() as i64);
    out.show(&json!({"url": url, "account": wallet.account(), "expires": expires}), || {
        let minutes = count(args.minutes as usize, "minute");
        out.note(format_args!("For {minutes}, this link reads as {}. Keep it to yourself.", wallet.account()));
        &url
    })
}

/// The token is in the fragment, which browsers send to no server and so to no log.
pub(crate) fn link(address: &str, token: &str) -> String {
    format!("{address}#token={token}")
}

/// The dashboard of the node in this directory, as its own machine reaches it.
pub(crate) fn address_of(home: &Home) -> Result<String> {
    let config = home.config_path();
    let http = home.config()?.http.with_context(|| format!("{} has no [http], so no dashboard", config.display()))?;
    ensure!(
        http.serves_dashboard(),
        "the dashboard is off, since it would speak plain text on {}: add [http.tls] to {}, or set \
         allow_plaintext = true under [http]",
        http.listen,
        config.display()
    );
    let mut socket = http.listen;
    match socket.ip() {
        IpAddr::V4(ip) if ip.is_unspecified() => socket.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(ip) if ip.is_unspecified() => socket.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    Ok(match http.tls.map(|tls| tls.name) {
        Some(Some(name)) => format!("https://{name}:{}/", socket.port()),
        Some(None) => format!("https://{socket}/"),
        None => format!("http://{socket}/"),
    })
}

fn usual_address(place: &Place) -> Result<String> {
    if place.node.is_none() && Settings::read(&place.dir)?.node.is_none() {
        return address_of(&Home::new(&place.dir));
    }
    let node: Uri = place.endpoint()?.url().parse()?;
    let port = node.port_u16().and_then(|port| port.checked_add(PORT_OFFSET));
    let (host, port) = node.host().zip(port).ok_or_else(|| usage("give the dashboard's address with --url"))?;
    let scheme = if is_loopback(host) { "http" } else { node.scheme_str().unwrap_or("https") };
    Ok(format!("{scheme}://{host}:{port}/"))
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// An address that a token may travel to, ending in a slash.
fn checked(url: &str, allow_plaintext: bool) -> Result<String> {
    let malformed = || usage(format!("the dashboard's address {url:?} is not of the form https://host:port/path"));
    let parsed = url.parse::<Uri>().ok().filter(|_| !url.contains(['#', '?'])).ok_or_else(malformed)?;
    match (parsed.scheme_str(), parsed.host()) {
        (Some("http"), Some(host)) if !is_loopback(host) && !allow_plaintext => {
            Err(usage(format!("{url} is plain text beyond this machine: use https://, or give --allow-plaintext")))
        }
        (Some("http" | "https"), Some(_)) => Ok(format!("{}/", url.trim_end_matches('/'))),
        _ => Err(malformed()),
    }
}

#[cfg(test)]
mod tests {
    use super::checked;

    #[test]
    fn a_token_goes_in_plain_text_only_to_this_machine_or_by_the_flag() {
        for (url, flag, expected) in [
            ("https://example.org/energy", false, Some("https://example.org/energy/")),
            ("http://[::1]:7452/", false, Some("http://[::1]:7452/")),
            ("http://example.org", true, Some("http://example.org/")),
            ("http://example.org", false, None),
            ("http://localhost@example.org", false, None),
            ("https://example.org/#/today", false, None),
            ("example.org:7452", false, None),
        ] {
            assert_eq!(checked(url, flag).ok().as_deref(), expected, "{url}");
        }
    }
}
