module.exports = require("howdah");
