//! The page on which a visitor types their token.

use maud::html;

use crate::view::{Page, Stamp, parts};

/// `next` is the address to go to afterwards.
pub(crate) fn page(stamp: &Stamp, next: &str, refusal: Option<&str>) -> Page {
    let token = html! { input type="password" name="token" required autofocus autocomplete="current-password"; };
    let body = html! {
        section.card.narrow {
            h1 { "Sign in" }
            @if let Some(why) = refusal { p.alert role="alert" { (why) } }
            form method="post" action="sign-in" {
                (stamp)
                input type="hidden" name="next" value=(next);
                (parts::field("Token", token, "The one that you use to call this service. You will see what it may see."))
                p.buttons { button.primary { "Sign in" } }
            }
        }
    };
    Page::new("Sign in", body)
}
