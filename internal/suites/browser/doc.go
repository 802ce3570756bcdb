// Package browser tries the admin page and the examples' pages in Chromium. It is
// a module of its own, which keeps chromedp out of users' module graphs.
package browser
