<xsl:stylesheet version="2.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:template match="/">
    <list><xsl:value-of select="items/item" separator=","/></list>
  </xsl:template>
</xsl:stylesheet>
