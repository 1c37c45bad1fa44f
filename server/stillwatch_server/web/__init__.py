"""What every section of the site is built on: access, pages, forms and paging."""
