//! The dashboard's two cookies. Neither names a path, so each is for the folder of the page that set it.

use http::{HeaderMap, HeaderValue, header};

/// A random secret that each form repeats, which another site cannot read.
pub(super) const BROWSER: &str = "forrst_browser";

/// What [`SignIn::open`](crate::SignIn::open) has made.
pub(crate) const SESSION: &str = "forrst_session";

/// A browser may have several of one name, for nested folders. The innermost comes first.
pub(super) fn read<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // Another cookie of the same host may have any bytes.
    let pairs =
        headers.get_all(header::COOKIE).iter().flat_map(|it| it.as_bytes().split(|it| *it == b';'));
    let mut pairs = pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
    pairs.find(|(found, _)| *found == name).map(|(_, value)| value)
}

/// The `Set-Cookie` header, unless `value` cannot be in a cookie. An empty value removes it.
pub(crate) fn write(name: &str, value: &str, is_secure: bool) -> Option<HeaderValue> {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._~+/=".contains(it);
    let secure = if is_secure { "; Secure" } else { "" };
    let age = if value.is_empty() { "; Max-Age=0" } else { "" };
    // With `Strict`, a link in an alert would always lead to the sign-in page.
    let header = format!("{name}={value}; HttpOnly; SameSite=Lax{secure}{age}");
    HeaderValue::try_from(header).ok().filter(|_| value.chars().all(is_plain))
}
