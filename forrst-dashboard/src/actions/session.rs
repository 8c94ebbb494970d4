//! Signing in and out.

use axum::response::{IntoResponse, Redirect};
use http::{StatusCode, header};

use crate::{
    forms::{Fields, sign_in},
    view::Problem,
    web::{Answer, Request, cookies},
};

/// Whether `address` is in the dashboard's own folder.
fn is_own(address: &str) -> bool {
    let page = address.strip_prefix("./").and_then(|it| it.split('?').next());
    page.is_some_and(|it| it.bytes().all(|it| it.is_ascii_lowercase() || it == b'-'))
        && address.bytes().all(|it| it.is_ascii_graphic())
}

pub(crate) async fn sign_in((request, form): (&Request, &Fields)) -> Result<Answer, Problem> {
    let next = form.get("next").filter(|it| is_own(it)).unwrap_or("./");
    let Some(sessions) = &request.site.sign_in else {
        return Err(Problem::new(
            StatusCode::NOT_FOUND,
            "Not found",
            "This service has no sign-in of its own.",
        ));
    };
    match sessions.open(form.text("token").trim()) {
        Some(session) => leave(request, &session, next),
        None => {
            let why = "That token is not known. Check that you have copied all of it.";
            Ok(sign_in::page(&request.stamp, next, Some(why))
                .status(StatusCode::UNAUTHORIZED)
                .into())
        }
    }
}

pub(crate) async fn sign_out((request, _): (&Request, &Fields)) -> Result<Answer, Problem> {
    leave(request, "", "./")
}

fn leave(request: &Request, session: &str, next: &str) -> Result<Answer, Problem> {
    let cookie =
        cookies::write(cookies::SESSION, session, request.is_https()).ok_or_else(|| {
            let why = "The application has made a session that a cookie cannot hold.";
            Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "Signing in has failed", why)
        })?;
    Ok(Answer::Other(([(header::SET_COOKIE, cookie)], Redirect::to(next)).into_response()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn signing_in_leads_to_no_other_site() {
        for address in ["./", "./operations?label=a%3Db&x=//", "./confirm-all"] {
            assert!(super::is_own(address), "{address}");
        }
        for address in [
            "//evil.example",
            "https://evil.example",
            ".//evil.example",
            "./\\evil",
            "./../x",
            "./?\r\nx: y",
        ] {
            assert!(!super::is_own(address), "{address}");
        }
    }
}
