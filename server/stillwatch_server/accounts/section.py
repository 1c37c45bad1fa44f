"""The accounts' part of the site."""

from stillwatch_server.accounts import entry, log_pages, own_account, people
from stillwatch_server.web.site import OWNERS, Section, Tab

section = Section(
    public=[entry.router],
    pages=[own_account.router, people.router, log_pages.router],
    api=[own_account.api, people.api, log_pages.api],
    site_tabs=[Tab("People", "/people", 80, OWNERS), Tab("Account", "/account", 90)],
)
